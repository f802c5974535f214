import KratosMultiphysics.BSFilterApplication  # noqa: F401
import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def note(record_property):
    """Keeps figures for the table at the end, also of a run that then misses its mark."""
    return lambda **figures: [record_property(name, float(value)) for name, value in figures.items()]


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for outcome in ("passed", "failed"):
        for report in terminalreporter.getreports(outcome):
            figures = ", ".join(f"{name} {value:.5g}" for name, value in report.user_properties)
            terminalreporter.line(f"{report.head_line}: {outcome} in {report.duration:.0f} s; {figures}")
