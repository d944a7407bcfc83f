"""The hosts of a job: from a list, a Slurm range, or a PBS, Open MPI or Hydra host file."""

import math
import os
import re
from itertools import product

from .._util.files import LineError, decode, naming, read_bytes
from ..errors import InputError

# No space, comma, colon, bracket or leading dash: each means something to some launcher.
_HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9])?")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_SPAN = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")
_SLOTS = re.compile(r"(max[-_]slots|slots|cpu|count)=(.*)")
_MOST_HOSTS = 10**6


def read_hosts(given: str) -> dict[str, int | None]:
    """Each host in order, with its slots if they come from a file."""
    if (os.path.exists(given) and not os.path.isdir(given)) or re.search(r"/|\.txt$", given):
        with naming(given):
            return dict(_read_host_file(decode(read_bytes(given))))
    hosts: dict[str, str] = {}
    for entry in re.split(r",(?![^\[]*\])", given):
        for host in map(_checked, _expanded(entry.strip(" "))):
            if host.lower() in hosts:
                raise InputError(f"the host {host} is named twice, and would get two nodes' ranks")
            hosts[host.lower()] = host
    return dict.fromkeys(hosts.values())


def _checked(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise InputError(
            f"{host[:60]!r} is not a host name: use letters and digits, "
            "with dots, dashes or underscores between them"
        )
    return host


def _expanded(entry: str) -> list[str]:
    """Expand a range such as n[01-04,07]. The first number of a span sets its width."""
    pieces = _BRACKETS.split(entry)
    brackets = []
    for listed in pieces[1::2]:
        spans = [(s[1], s[2] or s[1]) for s in map(_SPAN.fullmatch, listed.split(",")) if s]
        if len(spans) <= listed.count(",") or any(int(low) > int(high) for low, high in spans):
            raise InputError(f"[{listed[:60]}] is not a range of hosts, such as [01-04,07]")
        brackets.append([(range(int(low), int(high) + 1), len(low)) for low, high in spans])
    if math.prod(sum(len(span) for span, _ in spans) for spans in brackets) > _MOST_HOSTS:
        raise InputError(f"{entry[:60]} names over {_MOST_HOSTS:,} hosts")
    choices = [[piece] for piece in pieces]
    choices[1::2] = [[f"{n:0{w}}" for span, w in spans for n in span] for spans in brackets]
    return list(map("".join, product(*choices)))


def _read_host_file(text: str) -> list[tuple[str, int]]:
    """Read a host file, whose lines are `host`, `host:4` or `host slots=4`. Repeats add up."""
    hosts: dict[str, tuple[str, int]] = {}
    for line, written in enumerate(text.split("\n"), 1):
        if not (words := re.sub(r"\s*=\s*", "=", written.partition("#")[0]).split()):
            continue
        name, colon, count = words[0].partition(":")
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
    return list(hosts.values())


def _is_not_a_maximum(option: str) -> bool:
    return not option.startswith("max")
