import re
from pathlib import Path

from kratos_bsfilter.host.shape import settings

ROOT = Path(__file__).parents[1]


def test_the_numpy_example_runs_and_descends():
    code, names = re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text("utf-8"), re.DOTALL)[1], {}
    exec(code, names)
    assert names["points"][:, 2].max() > 0.03


def test_each_setting_is_in_the_manual():
    manual = (ROOT / "docs/settings.md").read_text("utf-8")
    assert [key for key in settings._KEYS if f"`{key.removesuffix('_settings')}" not in manual] == []
