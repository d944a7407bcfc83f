"""Python's keywords as text, such as ``mode=auto timeout=30`` or ``MODE = auto, timeout = 30``."""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from ..._util.arrays import one_of
from ...errors import InputError
from ...prediction.model import CostModel

Readers: TypeAlias = Mapping[str, Callable[[str], Any]]
_YES = "true", "yes", "on", "1", ".true.", "t"
_NO = "false", "no", "off", "0", ".false.", "f"
_PATHS = "schedule", "model"
# These are arguments in C and Fortran. Python takes them as keywords, so users try them as options.
_ARGUMENTS = "width", "periodic", "global_shape", "start", "shape"

# Quotes and backslashes work as in a shell. shlex refuses a quote that is left open.
_QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.)"""
_NEXT_OPTION = r"[\w-]+\s*="
# A comma ends a value only before a space, the end or another option, so a path may hold one.
_END_OF_VALUE = rf"\s|[,;]+(?:\s|$|{_NEXT_OPTION})"
_OPTION = re.compile(
    rf"""\#[^\r\n]*                                    # a comment, or else
    | ((?:{_QUOTED}|[^\s,;=\ufeff])+|(?==))           # a name,
      (?: \s*(=) (?:\s+(?!\s|{_NEXT_OPTION}))?        # an equals sign
          ((?:{_QUOTED}|(?!{_END_OF_VALUE}).)*) )?    # and a value
    """,
    re.VERBOSE | re.DOTALL,
)
_WORD = re.compile(rf"(?:{_QUOTED}|[^ \t\r\n])+", re.DOTALL)


def _switch(text: str) -> bool:
    return one_of(text.lower(), _YES + _NO, "value") in _YES


def _real(text: str) -> float:
    """Fortran writes the exponent of a double with a d."""
    return float(re.sub(r"(?<=[\d.])d(?=[-+\d])", "e", text))


def _or_none(read: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: None if text.lower() == "none" else read(text)


_OF_EXCHANGE: Readers = {
    "mode": str,
    "method": str,
    "seed": int,
    "effort": _real,
    "schedule": _or_none(str),
    "model": _or_none(CostModel.load),
    "ready": _or_none(_switch),
    "timeout": _or_none(_real),
    "timing": _switch,
    "node_aware": _or_none(_switch),
    "padded": _switch,
}
OF_BLOCKS: Readers = {"corners": _switch, "walls": _switch, "shared": str, "masked": _switch}
OF_GLOBAL_IDS: Readers = {"ghosts_alone": _or_none(_switch)}


def keywords_of(options: str, overrides: str, geometry: Readers) -> dict[str, Any]:
    """Read a call's options, and then those of the environment, which may not set its geometry."""
    of_call = _read(options, {**_OF_EXCHANGE, **geometry}, "the options")
    of_environment = _read(overrides, _OF_EXCHANGE, "COMMSCHED_OPTIONS")
    return of_call | of_environment


def _read(text: str, readers: Readers, where: str) -> dict[str, Any]:
    keywords = {}
    try:
        for name, value in _names_and_values(text):
            if name not in readers:
                raise InputError(f"unknown option {name!r}; {_remedy(name, readers)}")
            if name in keywords:
                raise InputError(f"{name} is given twice")
            if not value:
                raise InputError(f"{name} has no value")
            keywords[name] = readers[name](value)
    except (InputError, ValueError, OSError) as error:
        raise InputError(f"in {where}, {text.strip()!r}: {error}") from error
    return keywords


def _names_and_values(text: str) -> Iterator[tuple[str, str]]:
    """Names and values are put in lower case, except paths and quoted values."""
    at = 0
    while option := _OPTION.search(text, at):
        at = option.end()
        # A comment matches none of the groups.
        typed = "".join(option.groups(""))
        if not typed:
            continue
        name, equals, value = _unquoted(typed).partition("=")
        if not equals:
            raise InputError(f"{name!r} is not of the form name=value")
        name = name.lower().replace("-", "_")
        if name in _PATHS:
            value, at = _whole_path(value, text, at)
        elif not re.search(_QUOTED, typed):
            value = value.lower()
        yield name, value


def _whole_path(path: str, text: str, end: int) -> tuple[str, int]:
    """A file may have a name such as "ranks=4,seed=1.json", which looks like two options.

    If there is such a file, return its whole name and where that ends in ``text``.
    """
    rest = _WORD.match(text, end)
    if rest:
        longer = path + _unquoted(rest[0])
        if os.path.isfile(longer):
            return longer, rest.end()
    return path, end


def _unquoted(word: str) -> str:
    return "".join(shlex.split(word))


def _remedy(name: str, readers: Readers) -> str:
    from difflib import get_close_matches

    known = {*readers, *OF_BLOCKS, *OF_GLOBAL_IDS, *_ARGUMENTS}
    matches = get_close_matches(name, known, n=1, cutoff=0.7)
    if not matches:
        return f"choose from {', '.join(readers)}"
    (meant,) = matches
    if meant in _ARGUMENTS:
        return f"{meant} is an argument of commsched_from_blocks, not an option"
    if meant in OF_BLOCKS and meant not in readers:
        return f"{meant} belongs in the options that are passed to commsched_from_blocks"
    if meant in OF_GLOBAL_IDS and meant not in readers:
        return f"{meant} belongs in the options that are passed to commsched_from_global_ids"
    return f"did you mean {meant}?"
