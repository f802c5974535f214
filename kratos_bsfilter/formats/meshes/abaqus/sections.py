"""The materials and sections of an .inp."""

from collections.abc import Iterable

from ...._arrays import also_in
from ..problem import BENDING, Omission, Problem, Section
from .context import Context
from .keywords import Fault, Keyword
from .model import ELSET, Scope

SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "SHELLGENERALSECTION", "MEMBRANESECTION")
_OPTIONS = (ELSET, "MATERIAL", "ORIENTATION", "CONTROLS", "OFFSET", "SECTIONINTEGRATION", "TEMPERATURE", "POISSON")
Material = dict[str, Keyword]


def materials_of(keywords: Iterable[Keyword]) -> dict[str, Material]:
    """The *ELASTIC and *DENSITY of each material, by its name in lower case."""
    materials: dict[str, Material] = {}
    current: Material = {}
    for keyword in keywords:
        if keyword.key == "MATERIAL":
            current = materials[keyword.options.get("NAME", "").casefold()] = {}
        elif keyword.key in ("ELASTIC", "DENSITY"):
            current[keyword.key] = keyword
    return materials


def add_section(context: Context, keyword: Keyword, scope: Scope, materials: dict[str, Material]) -> None:
    problem = context.problem
    context.omit_options(keyword, *_OPTIONS)
    if keyword.choice("OFFSET") in ("SPOS", "SNEG") or keyword.real([keyword.choice("OFFSET")], 0, 0.0):
        context.omit(keyword, "a shell is analysed in the surface of its nodes", "OFFSET")
    if keyword.key == "MEMBRANESECTION":
        problem.omissions.append(Omission(keyword.origin, "a membrane would be analysed as a shell", BENDING))
    material = materials.get(name := keyword.option("MATERIAL").casefold())
    if material is None or "ELASTIC" not in material:
        raise Fault(keyword, f'names the material "{keyword.options["MATERIAL"]}", which has no *ELASTIC')
    young, poisson = _constants(problem, material["ELASTIC"], 2)
    if not (young > 0 and -1 < poisson < 0.5):
        raise Fault(
            keyword, f'has the material "{name}", whose modulus is not positive or whose ratio is not below 0.5'
        )
    density = _constants(problem, material["DENSITY"], 1)[0] if "DENSITY" in material else None
    word, words = keyword.option(ELSET), keyword.first_line()
    thickness = keyword.real(words, 0, 1.0 if keyword.key == "SOLIDSECTION" else None)
    section = Section(
        name=context.key(ELSET, word, scope) or "section",
        origin=keyword.origin,
        element_ids=also_in(context.model.named(keyword, ELSET, word, scope), context.shapeless_ids, invert=True),
        young=young,
        poisson=poisson,
        density=density,
        thickness=thickness if thickness > 0 else None,
    )
    problem.sections.append(section)


def _constants(problem: Problem, keyword: Keyword, count: int) -> list[float]:
    """The first `count` constants of an *ELASTIC or a *DENSITY, at its first temperature."""
    if (kind := keyword.choice("TYPE", "ISO")) not in ("ISO", "ISOTROPIC"):
        raise Fault(keyword, f"has a material of the type {kind}, and only isotropic ones are analysed")
    rows = [[keyword.real(words, index, 0.0) for index in range(count)] for words in keyword.lines() or [[]]]
    if any(each != rows[0] for each in rows):
        problem.omit(keyword.origin, "its values change with the temperature; the first ones would count")
    return rows[0]
