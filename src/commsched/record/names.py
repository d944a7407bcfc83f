"""Turns a function's symbol or signature into the name that its source has."""

import re

# A procedure of a module, as gfortran, Intel's compilers and flang name it.
_IN_FORTRAN_MODULE = re.compile(r"__\w+?_MOD_(\w+)|\w+?_mp_(\w+)_|_QM\w+?P([a-z0-9_]+)")
_FORTRAN_SOURCE = re.compile(r"\.(f|for|f\d\d)$", re.IGNORECASE)
# A C++ symbol spells each part of a name as its length and its letters: _ZN4Mesh3sumEv.
_MANGLED = re.compile(r"_Z(N[KV]*|L?)(?=\d)")
_OPERATOR = re.compile(r"\boperator(\(\)|[^\w\s(]+)")
_INNERMOST_BRACKETS = re.compile(r"<[^<>()]*>|\([^<>()]*\)|\[[^\]]*\]")


def plain_name(function: str, source: str = "") -> str:
    """``source`` is the function's file, if that is known."""
    if found := _IN_FORTRAN_MODULE.fullmatch(function):
        return next(name for name in found.groups() if name)
    if function in ("MAIN__", "_QQmain"):
        return "the main program"
    if _FORTRAN_SOURCE.search(source):
        # An inner procedure has a number after its name, and an outer one an underscore.
        return re.sub(r"(_|\.\d+)$", "", function)
    if found := _MANGLED.match(function):
        return "::".join(_parts_of_symbol(function[found.end() :], found[1].startswith("N")))
    return _without_types(function) if "(" in function else function


def _parts_of_symbol(rest: str, has_several: bool) -> list[str]:
    parts: list[str] = []
    while (has_several or not parts) and (length := re.match(r"\d+", rest)):
        end = length.end() + int(length[0])
        parts.append(rest[length.end() : end])
        rest = rest[end:]
    return [part for part in parts if not part.startswith("_GLOBAL__N")]


def _without_types(signature: str) -> str:
    """``void Mesh::sum<double>(double*) const`` gives ``Mesh::sum``."""
    name = _OPERATOR.sub("operator", signature.replace("(anonymous namespace)::", ""))
    while (shorter := _INNERMOST_BRACKETS.sub("", name)) != name:
        name = shorter
    words = [word for word in name.replace(" const::", "::").split() if word not in ("const", "&")]
    return words[-1] if words else signature
