"""Prints the lowest versions that pyproject.toml allows, as constraints for pip; with --python, that of Python."""

import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # comes with pytest there


def lowest(name: str, allowed: SpecifierSet) -> str:
    bounds = [each.version for each in allowed if each.operator in (">=", "==", "~=")]
    if len(bounds) != 1:
        raise SystemExit(f'Give {name} one lower bound in pyproject.toml, as in ">=1.2".')
    return bounds[0]


def main() -> None:
    content = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    project = content["project"]
    if "--python" in sys.argv:
        print(lowest("Python", SpecifierSet(project["requires-python"])))
        return
    lists = content["build-system"]["requires"], project["dependencies"], *project["optional-dependencies"].values()
    for requirement in (Requirement(line) for lines in lists for line in lines):
        if requirement.name != project["name"]:
            print(f"{requirement.name}=={lowest(requirement.name, requirement.specifier)}")


if __name__ == "__main__":
    main()
