"""Makes Kratos' errors short, and finds the words in them that lead to a setting. It does not import Kratos."""

import json
import re
import traceback
from typing import Any

from ..errors import BSFilterError, FieldError, SettingsError, VersionError, suggestion

_MISSING_PART = re.compile(
    r'no sub model part with name "([^"]*)" in model part "([^"]*)"|ModelPart named ?: "([^"]*)" was not found'
)


def flat(error: BaseException) -> str:
    return " ".join(str(error).split())


def explained(error: BaseException) -> BSFilterError:
    """One of our errors for anything that Kratos raises."""
    if isinstance(error, BSFilterError):
        return error
    message = flat(error)
    if isinstance(error, ImportError) and (match := re.search(r"KratosMultiphysics\.(\w+Application)'", message)):
        return VersionError(f'The case needs {match[1]}. Install it with: pip install "Kratos{match[1]}==10.4.*"')
    if isinstance(error, ImportError) and error.name:
        return SettingsError(f'There is no Python module "{error.name.rpartition(".")[2]}". Check its spelling.')
    if isinstance(error, ZeroDivisionError) and "algorithm" in traceback.extract_tb(error.__traceback__)[-1].filename:
        return FieldError(
            "The algorithm found no direction in which to move. Check that the objective's gradient is not zero on "
            "the free part of the design surface, and that it differs from the constraints'."
        )
    if match := re.search(r'item with name ?:? ?"([^"]*)"', message):
        defaults = block_after("Defaults against", message)
        if "NOT in the default" in message:
            return SettingsError(f'Unknown key "{match[1]}". {suggestion(match[1], defaults)}')
        if "same type" in message:
            example = f", as in {json.dumps(defaults[match[1]])}" if match[1] in defaults else ""
            return SettingsError(f'"{match[1]}" has the wrong type. Give it the type that Kratos expects{example}.')
    if match := re.search(r"Getting a value that does not exist\. entry string : (\S+)", message):
        return SettingsError(f'The key "{match[1]}" is missing. Add it, or correct its spelling.')
    if (match := re.search(r"Argument must be (an? \w+)", message)) and (keys := keys_in_use(error)):
        return SettingsError(f'"{keys[-1]}" has the wrong type. Give it as {match[1]}.')
    cause = re.split(r" in (?:kratos|applications)/| in \S+\.(?:cpp|h):", message)[0].removeprefix("Error: ")
    cause = cause if len(cause) < 260 else f"{cause[:260]} ..."
    return BSFilterError(f"Kratos stopped with {type(error).__name__}: {cause}")


def missing_part(error: BaseException) -> str | None:
    """The full name of the model part that Kratos did not find."""
    match = _MISSING_PART.search(flat(error))
    return None if match is None else match[3] or f"{match[2]}.{match[1]}"


def keys_in_use(error: BaseException) -> list[str]:
    """The keys that the failing line of Python looked up."""
    frames = traceback.extract_tb(error.__traceback__)
    return re.findall(r"""\[["'](\w+)["']\]""", frames[-1].line or "") if frames else []


def block_after(heading: str, message: str) -> dict[str, Any]:
    """Settings that Kratos quotes in a message."""
    try:
        return dict(json.JSONDecoder().raw_decode(message, message.index("{", message.index(heading)))[0])
    except (ValueError, TypeError):
        return {}
