"""The hosts of a job: from a list, a Slurm range, or a launcher's or batch system's file."""

import math
import os
import re
from collections.abc import Callable
from itertools import product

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


def read_hosts(given: str, say: Callable[[str], None] = lambda _: None) -> dict[str, int | None]:
    """Each host in order, with its slots if they come from a file. Doubts go to ``say``."""
    if (os.path.exists(given) and not os.path.isdir(given)) or re.search(r"/|\.txt$", given):
        with naming(given):
            slots, ignored = _read_host_file(decode(read_bytes(given)))
        if ignored:
            say(f"not understood, or not passed on to the launcher: {', '.join(ignored)[:120]}")
        return dict(slots)
    if _LIKE_A_FILE.fullmatch(given):
        say("there is no such file, so this is taken as the name of a host")
    entries = [_choices(entry.strip(" ")) for entry in re.split(r",(?![^\[]*\])", given)]
    if (
        sum(
            math.prod(sum(len(span) for span, _ in spans) for spans in brackets)
            for _, brackets in entries
        )
        > _MOST_HOSTS
    ):
        raise InputError(f"{given[:60]} names over {_MOST_HOSTS:,} hosts")
    hosts: dict[str, str] = {}
    for entry in entries:
        for host in map(_checked, _expanded(*entry)):
            if host.lower() in hosts:
                raise InputError(f"the host {host} is named twice, and would get two nodes' ranks")
            hosts[host.lower()] = host
    return dict.fromkeys(hosts.values())


def note_lack_of_slots(
    say: Callable[[str], None], slots: dict[str, int | None], n_ranks: list[int], n_cores: int
) -> None:
    """Say if hosts get more than their slots. A file that only names each host once gives none."""
    counts = [count or 1 for count in slots.values()]
    if max(counts, default=1) == 1:
        return
    over = [
        (host, count, n)
        for host, count, n in zip(slots, counts, n_ranks, strict=False)
        if n * n_cores > count
    ]
    for host, count, n in over[:1]:
        cores = f" of {n_cores} cores each" * (n_cores > 1)
        more = f"; so it is with {counted(len(over) - 1, 'more host')}" * (len(over) > 1)
        say(
            f"{host} has {counted(count, 'slot')}, but gets {counted(n, 'rank')}{cores}{more}",
        )
    if counts[0] == 1 < min(counts[1:]):
        say(
            f"{next(iter(slots))} is listed once, as LSF lists its launch node; if it is that, "
            "take it out",
        )


def _checked(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise InputError(
            f"{host[:60]!r} is not a host name: use letters and digits, "
            "with dots, dashes or underscores between them"
        )
    return host


def _choices(entry: str) -> tuple[list[str], list[list[tuple[range, int]]]]:
    """Parse a range such as n[01-04,07]. The first number of a span sets its width."""
    pieces = _BRACKETS.split(entry)
    brackets = []
    for listed in pieces[1::2]:
        spans = [(s[1], s[2] or s[1]) for s in map(_SPAN.fullmatch, listed.split(",")) if s]
        if len(spans) <= listed.count(",") or any(int(low) > int(high) for low, high in spans):
            raise InputError(f"[{listed[:60]}] is not a range of hosts, such as [01-04,07]")
        brackets.append([(range(int(low), int(high) + 1), len(low)) for low, high in spans])
    return pieces, brackets


def _expanded(pieces: list[str], brackets: list[list[tuple[range, int]]]) -> list[str]:
    choices = [[piece] for piece in pieces]
    choices[1::2] = [[f"{n:0{w}}" for span, w in spans for n in span] for spans in brackets]
    return list(map("".join, product(*choices)))


def _read_host_file(text: str) -> tuple[list[tuple[str, int]], list[str]]:
    """Each host with its slots, and what else was said of them. Repeats add up.

    A line is `host`, `host:4`, `host slots=4`, or Grid Engine's `host 4 queue@host processors`.
    """
    ignored: dict[str, None] = {}
    hosts: dict[str, tuple[str, int]] = {}
    for line, written in enumerate(text.split("\n"), 1):
        if not (words := re.sub(r"\s*=\s*", "=", written.partition("#")[0]).split()):
            continue
        if len(words) in (3, 4) and words[1].isdecimal() and "@" in words[2]:
            words = [f"{words[0]}:{words[1]}"]
        user, _, name = words[0].rpartition("@")
        name, colon, count = name.partition(":")
        others = [word for word in words[1:] if not _SLOTS.fullmatch(word)]
        ignored |= dict.fromkeys([f"the user {user}"] * bool(user) + others)
        options = {found[1]: found[2] for found in map(_SLOTS.fullmatch, words[1:]) if found}
        for other in (word for word in words[1:] if "=" not in word):
            raise LineError(line, f"{other[:40]!r} follows the host; write host:4 or host slots=4")
        # Open MPI takes max_slots only where the slots are not given.
        count = count if colon else options[max(options, key=_is_not_a_maximum)] if options else "1"
        if not (count.isascii() and count.isdecimal() and 0 < int(count[:10]) < 10**9):
            raise LineError(line, f"the slots {count[:40]!r} must be a whole number from 1")
        try:
            host, slots = hosts.get(name.lower(), (_checked(name), 0))
        except InputError as error:
            raise LineError(line, str(error)) from None
        hosts[name.lower()] = host, slots + int(count)
    if not hosts:
        raise InputError("the file names no host")
    return list(hosts.values()), list(ignored)


def _is_not_a_maximum(option: str) -> bool:
    return not option.startswith("max")
