"""Python's keywords as text, such as ``mode=auto timeout=30``."""

import shlex
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from ..._util.arrays import one_of
from ...errors import InputError
from ...prediction.model import CostModel

Readers: TypeAlias = Mapping[str, Callable[[str], Any]]
_SWITCHES = {"true": True, "1": True, "false": False, "0": False}


def _switch(text: str) -> bool:
    return _SWITCHES[one_of(text.lower(), list(_SWITCHES), "value")]


def _or_none(read: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: None if text.lower() == "none" else read(text)


_OF_EXCHANGE: Readers = {
    "mode": str,
    "method": str,
    "seed": int,
    "effort": float,
    "schedule": _or_none(str),
    "model": _or_none(CostModel.load),
    "ready": _or_none(_switch),
    "timeout": _or_none(float),
    "timing": _switch,
    "node_aware": _or_none(_switch),
}
OF_BLOCKS: Readers = {"corners": _switch, "walls": _switch, "shared": str}


def keywords_of(options: str, overrides: str, geometry: Readers) -> dict[str, Any]:
    """Read a call's options, and then those of the environment, which may not set its geometry."""
    return _read(options, {**_OF_EXCHANGE, **geometry}, "the options") | _read(
        overrides, _OF_EXCHANGE, "COMMSCHED_OPTIONS"
    )


def _read(text: str, readers: Readers, where: str) -> dict[str, Any]:
    keywords = {}
    try:
        for word in shlex.split(text):
            name, equals, value = word.partition("=")
            if not equals:
                raise InputError(f"{word!r} is not of the form name=value")
            if one_of(name, list(readers), "option") in keywords:
                raise InputError(f"{name} is given twice")
            keywords[name] = readers[name](value)
    except (InputError, ValueError, OSError) as error:
        raise InputError(f"in {where}, {text!r}: {error}") from error
    return keywords
