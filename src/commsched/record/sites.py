"""Names call sites, from the program's files where they are still as they were."""

import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from .._util.arrays import Array
from .names import plain_name

_LOOKUP_SECONDS = 3
# This is what addr2line prints for a function or a file that it cannot name.
_UNKNOWN = "??"
_NOT_THE_PROGRAMS = re.compile(r"lib(c|pthread|commsched_record)[.-]|libmpi|<frozen")
_MOST_CALLERS = 3


def described(sites: Array, wanted: Iterable[int]) -> dict[int, dict[str, Any]]:
    """For each site its ``call``, ``function``, ``file`` and ``line``; or else its ``offset``."""
    found: dict[int, dict[str, Any]] = {}
    by_file = defaultdict(list)
    for number in sorted(set(wanted)):
        row = sites[number]
        call, function, path = (
            row[name].partition(b"\0")[0] for name in ("call", "function", "path")
        )
        place = {"line" if row["is_python"] else "offset": int(row["offset"])}
        found[number] = {
            "call": _text(call),
            "function": plain_name(_text(function)),
            "file": _text(path),
        } | place
        if not row["is_python"] and _is_unchanged(path, row["modified"], row["size"]):
            by_file[path].append(number)
    for path, numbers in by_file.items():
        # addr2line answers each offset with two lines: the function, and then the place.
        lines = _addr2line(path, [found[number]["offset"] for number in numbers])
        has_symbols = _has_symbol_table(path)
        for number, function, location in zip(numbers, lines[::2], lines[1::2], strict=False):
            _amend(found[number], function, location, has_symbols)
    return found


def _amend(site: dict[str, Any], function: str, location: str, has_symbols: bool) -> None:
    """Add what addr2line knows. A location is such as ``halo.c:12 (discriminator 3)``."""
    file_and_line, _, _ = location.partition(" (discriminator")
    source, _, line = file_and_line.rpartition(":")
    if source not in ("", _UNKNOWN) and line.isdecimal() and int(line):
        del site["offset"]
        site.update(file=source, line=int(line))
    # In a stripped file it names the nearest symbol, which may be another function's.
    is_trusted = has_symbols or source != _UNKNOWN or site["function"]
    if function != _UNKNOWN and is_trusted:
        site["function"] = plain_name(function, source)


def call_at(entry: dict[str, Any]) -> str:
    """The first site of an exchange or an allreduce, with its nearest callers."""
    site = entry["sites"][0]
    callers = "".join(f", from {_place_of(caller)}" for caller in entry["callers"][:2])
    return f"{site['call']} in {_place_of(site)}{callers}"


def _place_of(site: dict[str, Any]) -> str:
    name = os.path.basename(site["file"])
    if not name:
        return "code that was compiled at run time"
    place = f"{name}:{site['line']}" if "line" in site else f"{name}+{site['offset']:#x}"
    return f"{site['function']} ({place})" if site["function"] else place


def own_callers(site: dict[str, Any], callers: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The nearest of a site's callers that tell a user something.

    Where the site or a caller has a line of source, callers with none are taken for a library's.
    """
    useful = [
        caller
        for caller in callers
        if caller["file"]
        and not _NOT_THE_PROGRAMS.match(os.path.basename(caller["file"]))
        and not caller["function"].startswith(("MPI_", "PMPI_", "_start", "__libc_"))
    ]
    with_lines = [caller for caller in useful if "line" in caller]
    has_lines = bool(with_lines) or "line" in site
    return (with_lines if has_lines else useful)[:_MOST_CALLERS]


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


def _is_unchanged(path: bytes, modified: int, size: int) -> bool:
    if not path.startswith(b"/") or not os.path.isfile(path):
        return False
    status = os.stat(path)
    return bool((int(status.st_mtime), status.st_size) == (modified, size))


def _has_symbol_table(path: bytes) -> bool:
    """Linkers put the names of the sections at the end of the file, before their headers."""
    try:
        with open(path, "rb") as stream:
            stream.seek(max(os.fstat(stream.fileno()).st_size - 2**16, 0))
            return b"\0.symtab\0" in stream.read()
    except OSError:
        return False


def _addr2line(path: bytes, offsets: list[int]) -> list[str]:
    # An offset is that of the instruction after the call, so the byte before it is looked up.
    addresses = [hex(max(offset - 1, 0)) for offset in offsets]
    command: list[str | bytes] = ["addr2line", "-f", "-C", "-e", path, *addresses]
    # With a server named, it might send for debugging files.
    environment = os.environ | {"DEBUGINFOD_URLS": ""}
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LOOKUP_SECONDS,
            env=environment,
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return _text(done.stdout).splitlines()
