"""Leads an error in setting a case up back to its file, line and key."""

import json
import os
import re
import traceback
from contextlib import suppress
from difflib import get_close_matches

from ..errors import BSFilterError, FieldError, MeshError, SolverError, StorageError, VersionError, suggestion
from ..formats import json_files
from ..formats.json_files import Entry
from ..host.seams.inputs import Inputs
from . import kratos_errors


def diagnosed(error: Exception, inputs: Inputs) -> BSFilterError:
    """The error as one of ours, whose message starts with the file and the line that most likely caused it."""
    plain = kratos_errors.explained(error)
    message = inputs.as_written(str(plain))
    first_name = re.match(r'"([^"]+)"', message)
    names_analysis = isinstance(plain, SolverError) and 'analysis "' in message
    if isinstance(plain, StorageError) or names_analysis or (first_name and os.path.isfile(first_name[1])):
        return plain
    entries: list[Entry] = []
    with suppress(BSFilterError):  # The error may be that a file cannot be read.
        entries = json_files.find(inputs.json_files)
    if name := kratos_errors.missing_part(error):
        places, message = _missing_part(name, entries, inputs)
    elif isinstance(plain, MeshError | VersionError):
        places = []
    else:
        places = _named(message, kratos_errors.flat(error), entries) or _near_missing_key(error, message, entries)
    if not places and type(plain) is BSFilterError and (suspects := list(filter(_is_suspect, entries))):
        places = suspects[:1]
        value = json.dumps(places[0].value)
        fix = "Give it a value." if places[0].value is None else "Write a number without quotes."
        message = f'"{places[0].key}" is {value}, which Kratos may not take. {fix} {message}'
    where = _where(places) or _likely_files(error, message, inputs)
    return type(plain)(f"{where}{message}{_geometries_hint(inputs) if not places else ''}")


def _where(places: list[Entry]) -> str:
    lines: dict[str, list[int]] = {}
    for entry in places[:3]:
        lines.setdefault(str(entry.file), []).append(entry.line)
    named = [f'"{file}", line {" or ".join(map(str, dict.fromkeys(numbers)))}' for file, numbers in lines.items()]
    return f"{', or '.join(named)}: " if named else ""


def _named(message: str, raw: str, entries: list[Entry]) -> list[Entry]:
    """The entries that fit best the keys and values which a message names, before it turns to the fix."""
    cause = re.split(r"Did you mean|Choose from|but must be|(?<=[^.]\.) (?=[A-Z])|[Aa]vailable|following", message)[0]
    quoted = re.findall(r""""([^"]+)"|'([^']+)\'""", cause)
    words = [each or other for each, other in quoted] + re.findall(r"\b\w*[_0-9A-Z]\w*[_0-9A-Z]\w*\b|\w+_\w+", cause)
    words += [word[:-2] for word in words if word.endswith(("_X", "_Y", "_Z"))]  # Kratos names the component.
    steps = [re.findall(r"\w+", word) for word in words]
    block = kratos_errors.block_after("Parameters being validated", raw)

    def fit(entry: Entry) -> float:
        """0 for an entry that is not named, and otherwise points for each clue."""
        if block and not (entry.key in block and block[entry.key] == entry.value):
            return 0
        as_key = [each for each in steps if each[-1:] == [entry.key]]
        as_value = isinstance(entry.value, str) and (entry.value in words or entry.value.rpartition(".")[2] in words)
        if not (as_key or as_value):
            return 0
        points = 1
        if as_key:
            points += 1 + (as_key[0] == steps[0]) + (f" {json.dumps(entry.value)}" in cause)
        if as_value:
            points += 1 if entry.key in ("identifier", "name") else 2  # Kratos names a block to speak of its content.
        on_trail = max((sum(step in map(str, entry.trail) for step in each) for each in as_key), default=0)
        beside = sum(block.get(key) == value for key, value in entry.siblings.items()) if block else 0
        return points + (on_trail + beside) / 20  # These only break ties.

    fits = [fit(entry) for entry in entries]
    best = max(fits, default=0)
    return [entry for entry, each in zip(entries, fits, strict=True) if each and each == best]


def _near_missing_key(error: Exception, message: str, entries: list[Entry]) -> list[Entry]:
    """For a missing key: the entries that misspell it, or else the blocks that should hold it."""
    if not (match := re.search(r'"([\w.\[\]]+)" is missing', message)):
        return []
    *outer, key = re.findall(r"[A-Za-z_]\w*", match[1])
    without = [entry for entry in entries if key not in entry.siblings]
    if near := get_close_matches(key, {entry.key for entry in without}, 1, 0.85):
        return [entry for entry in without if entry.key == near[0]]
    holders = [each for each in outer + kratos_errors.keys_in_use(error) if each != key][-1:]
    return [each for each in entries if each.key in holders and isinstance(each.value, dict) and key not in each.value]


def _missing_part(name: str, entries: list[Entry], inputs: Inputs) -> tuple[list[Entry], str]:
    inner = name.partition(".")[2]
    places = [each for each in entries if isinstance(each.value, str) and f"{each.value}.".startswith(f"{name}.")]
    places = places or [each for each in entries if inner and each.value in (inner, name.rpartition(".")[2])]
    known = [f"{each}.{part}" for each in inputs.root_names for mesh in inputs.meshes_of(each) for part in mesh.parts]
    written = str(places[0].value) if places else name
    key = f'"{places[0].key}"' if places else "A setting"
    return places, f'{key} names "{written}", which is no model part. {suggestion(written, known)[:200]}'


def _is_suspect(entry: Entry) -> bool:
    """Whether it is a null or a number in quotes. Kratos refuses these without naming the key."""
    if isinstance(entry.value, str):
        return "Variables" in entry.trail or re.fullmatch(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", entry.value) is not None
    return entry.value is None


def _likely_files(error: Exception, message: str, inputs: Inputs) -> str:
    """A message's start where no setting is named: the mesh for an error in it, or an analysis' file."""
    if any(f'{path.name}"' in message for path in inputs.files) or isinstance(error, VersionError | FieldError):
        return ""
    for path, mesh in inputs.meshes.items():
        if isinstance(error, MeshError) or any(each.type_name in message for each in mesh.entities):
            return f'"{path}": '
    frames = traceback.extract_tb(error.__traceback__)
    is_material = any("material" in frame.name.lower() for frame in frames)
    in_analysis = any(re.search(r"(analysis_stage|_solver|_response)\.py$", frame.filename) for frame in frames)
    files = [each.file for each in inputs.blocks if is_material and each.key == "properties"]
    if not files and in_analysis:
        files = [each.file for each in inputs.analyses]
    return " or ".join(dict.fromkeys(f'"{each}"' for each in files or [inputs.path])) + ": "


def _geometries_hint(inputs: Inputs) -> str:
    if any(analysis.content.get("modelers") for analysis in inputs.analyses):
        return ""
    for path, mesh in inputs.meshes.items():
        kinds = {each.kind for each in mesh.entities}
        if "Geometries" in kinds and "Elements" not in kinds:
            return (
                f' "{path}" has Geometries and no Elements: '
                'add a CreateEntitiesFromGeometriesModeler to the "modelers" of the analysis.'
            )
    return ""
