"""The hosts of a job: from a list, a Slurm range, or a launcher's or batch system's file."""

import math
import os
import re
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from .._util.files import LineError, decode, naming, read_bytes
from .._util.text import counted
from ..errors import InputError

# No space, comma, colon, bracket or leading dash: each means something to some launcher.
_HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9])?")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_SPAN = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")
_SLOTS = re.compile(r"(max[-_]slots|slots|cpu|count)=(.*)")
_MOST_HOSTS = 10**6
_LIKE_A_FILE = re.compile(
    r"(?i)[\w.-]*(hosts|file|list|machines|nodes)(\.\w+)?|[\w.-]*\.(cfg|conf|dat|lst|list)"
)


class _Entry(NamedTuple):
    """A host or a range, its slots as they are written, and what else was said of it."""

    hosts: str
    slots: str | None
    ignored: list[str]


class _Span(NamedTuple):
    """Numbers such as 01-04. The first number sets the width to which all are padded."""

    numbers: range
    width: int


class _Range(NamedTuple):
    """A name such as r[1-2]n[01-04,07]: the texts around its brackets, and each one's spans."""

    texts: list[str]
    brackets: list[list[_Span]]

    def n_hosts(self) -> int:
        return math.prod(sum(len(span.numbers) for span in spans) for spans in self.brackets)

    def hosts(self) -> list[str]:
        choices = [[self.texts[0]]]
        for spans, text_after in zip(self.brackets, self.texts[1:], strict=True):
            choices.append([f"{n:0{span.width}}" for span in spans for n in span.numbers])
            choices.append([text_after])
        return list(map("".join, product(*choices)))


def read_hosts(given: str, say: Callable[[str], None] = lambda _: None) -> dict[str, int | None]:
    """Each host in order, with its slots, or with None if ``given`` is a list of bare names.

    ``say`` is called with each note for the user.
    """
    if (os.path.exists(given) and not os.path.isdir(given)) or re.search(r"/|\.txt$", given):
        with naming(given):
            entries = _entries_by_line(decode(read_bytes(given)))
            slots = _slots_of(entries)
        if ignored := dict.fromkeys(word for entry in entries for word in entry.ignored):
            say(f"not understood, or not passed on to the launcher: {', '.join(ignored)[:120]}")
        return dict(slots)
    if _LIKE_A_FILE.fullmatch(given):
        say("there is no such file, so this is taken as the name of a host")
    lines = given.strip().splitlines()
    is_in_lines = len(lines) > 1
    entries = _entries_by_line("\n".join(lines)) if is_in_lines else _entries_in(given)
    if unknown := [word for entry in entries for word in entry.ignored]:
        raise InputError(f"{unknown[0][:40]!r} is not understood; give hosts as a,b or as a:4,b:4")
    slots = _slots_of(entries)
    repeated = [host for host, count in slots.items() if count > 1]
    # Batch systems give a host a line for each slot. In a list, a repeat is more likely a slip.
    if any(entry.slots for entry in entries) or (repeated and is_in_lines):
        return dict(slots)
    if repeated:
        raise InputError(
            f"the host {repeated[0]} is named twice, and would get two nodes' ranks; "
            f"for two slots, write {repeated[0]}:2"
        )
    return dict.fromkeys(slots)


def note_lack_of_slots(
    say: Callable[[str], None], slots: dict[str, int | None], n_ranks: list[int], n_cores: int
) -> None:
    """Say if hosts get more ranks than slots. A count of 1 everywhere is taken as no count."""
    counts = [count or 1 for count in slots.values()]
    if max(counts, default=1) == 1:
        return
    over = [
        (host, count, n)
        for host, count, n in zip(slots, counts, n_ranks, strict=False)
        if n * n_cores > count
    ]
    if over:
        host, count, n = over[0]
        remark = f"{host} has {counted(count, 'slot')}, but gets {counted(n, 'rank')}"
        if n_cores > 1:
            remark += f" of {n_cores} cores each"
        if len(over) > 1:
            remark += f"; so it is with {counted(len(over) - 1, 'more host')}"
        say(remark)
    if counts[0] == 1 and min(counts[1:]) > 1:
        say(
            f"{next(iter(slots))} is listed once, as LSF lists its launch node; if it is that, "
            "take it out"
        )


def _checked(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise InputError(
            f"{host[:60]!r} is not a host name: use letters and digits, "
            "with dots, dashes or underscores between them"
        )
    return host


def _range_of(name: str) -> _Range:
    """Parse a name such as n[01-04,07]. A plain name is a range with no brackets."""
    # The split alternates between the text outside brackets and that within them.
    pieces = _BRACKETS.split(name)
    return _Range(pieces[::2], [_spans_in(listed) for listed in pieces[1::2]])


def _spans_in(listed: str) -> list[_Span]:
    spans = []
    for written in listed.split(","):
        found = _SPAN.fullmatch(written)
        numbers = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not found or not numbers:
            raise InputError(f"[{listed[:60]}] is not a range of hosts, such as [01-04,07]")
        spans.append(_Span(numbers, len(found[1])))
    return spans


def _entries_by_line(text: str) -> list[_Entry]:
    entries = []
    for line, written in enumerate(text.split("\n"), 1):
        if listed := written.partition("#")[0].strip().rstrip(","):
            try:
                entries += _entries_in(listed)
            except InputError as error:
                raise LineError(line, str(error)) from None
    if not entries:
        raise InputError("the file names no host")
    return entries


def _entries_in(line: str) -> list[_Entry]:
    """Parse Grid Engine's `host 4 queue@host processors`, or entries between commas."""
    words = line.split()
    if len(words) in (3, 4) and words[1].isdecimal() and "@" in words[2]:
        line = f"{words[0]}:{words[1]}"
    # A comma within brackets, or within an option such as binding=user:0,1, begins no entry.
    has_options = any(not _SLOTS.match(word) for word in words if "=" in word)
    return list(map(_entry, [line] if has_options else re.split(r",(?![^\[]*\])", line)))


def _entry(text: str) -> _Entry:
    """Parse `host`, `host:4` or `host slots=4`."""
    first, *words = re.sub(r"\s*([=:])\s*", r"\1", text).split() or [""]
    user, _, name = first.rpartition("@")
    name, colon, after = name.partition(":")
    if strays := [word for word in words if "=" not in word]:
        raise InputError(
            f"{strays[0][:40]!r} follows the host; put commas between hosts, "
            "and write host:4 or host slots=4"
        )
    count = after if colon else _slots_among(words)
    if count is not None and not re.fullmatch(r"0*[1-9][0-9]{0,8}", count):
        raise InputError(f"the slots {count[:40]!r} must be a whole number from 1")
    if not _range_of(name).brackets:
        _checked(name)
    ignored = [f"the user {user}"] if user else []
    ignored += [word for word in words if not _SLOTS.fullmatch(word)]
    return _Entry(name, count, ignored)


def _slots_among(words: list[str]) -> str | None:
    """The count in an option such as slots=4. Open MPI takes max_slots only for want of another."""
    options = {found[1]: found[2] for found in map(_SLOTS.fullmatch, words) if found}
    plain = [count for option, count in options.items() if not option.startswith("max")]
    return next(iter(plain or options.values()), None)


def _slots_of(entries: list[_Entry]) -> dict[str, int]:
    """An entry with no count has one slot, as for mpiexec. Repeats add up."""
    ranges = [_range_of(entry.hosts) for entry in entries]
    if sum(each.n_hosts() for each in ranges if each.brackets) > _MOST_HOSTS:
        raise InputError(f"the ranges name over {_MOST_HOSTS:,} hosts")
    # Case does not matter in a host's name, and the first spelling is kept.
    hosts: dict[str, tuple[str, int]] = {}
    for entry, its_range in zip(entries, ranges, strict=True):
        count = entry.slots or "1"
        for name in its_range.hosts():
            host, slots = hosts.get(name.lower(), (_checked(name), 0))
            hosts[name.lower()] = host, slots + int(count)
    return dict(hosts.values())
