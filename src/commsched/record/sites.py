"""Names call sites, from the program's files where they are still as they were."""

import os
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from .._util.arrays import Array

_LOOKUP_SECONDS = 3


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
            "function": _text(function),
            "file": _text(path),
        } | place
        if not row["is_python"] and _is_unchanged(path, row["modified"], row["size"]):
            by_file[path].append(number)
    for path, numbers in by_file.items():
        lines = _addr2line(path, [found[number]["offset"] for number in numbers])
        for number, function, place_text in zip(numbers, lines[::2], lines[1::2], strict=False):
            source, _, line = place_text.partition(" (discriminator")[0].rpartition(":")
            if source not in ("", "??") and line.isdecimal() and int(line):
                del found[number]["offset"]
                found[number] |= {"file": source, "line": int(line)}
            # In a stripped file it names the nearest symbol, which may be another function's.
            if function != "??" and (
                "line" in found[number] or found[number]["function"] or source != "??"
            ):
                found[number]["function"] = function.replace(
                    "(anonymous namespace)::", ""
                ).partition("(")[0]
    return found


def place_of(site: dict[str, Any]) -> str:
    name = os.path.basename(site["file"]) or "an unknown file"
    place = f"{name}:{site['line']}" if "line" in site else f"{name}+{site['offset']:#x}"
    return f"{site['function'][:40]} ({place})" if site["function"] else place


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


def _is_unchanged(path: bytes, modified: int, size: int) -> bool:
    if not path.startswith(b"/") or not os.path.isfile(path):
        return False
    status = os.stat(path)
    return bool((int(status.st_mtime), status.st_size) == (modified, size))


def _addr2line(path: bytes, offsets: list[int]) -> list[str]:
    # An offset is that of the instruction after the call.
    command: list[str | bytes] = [
        "addr2line",
        "-f",
        "-C",
        "-e",
        path,
        *(hex(max(at - 1, 0)) for at in offsets),
    ]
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
