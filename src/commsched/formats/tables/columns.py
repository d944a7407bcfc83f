"""Which columns of a header hold the sender, the receiver and the size."""

import math
import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...errors import InputError
from ..source import Source

ROLES = ("sender", "receiver", "size")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SENDER = _words("source src sender from origin")
_RECEIVER = _words("target tgt dst dest destination receiver recipient to")
# Either end, seen from the rank that wrote the row.
_OTHER = _words("neighbour neighbor neigh nbr peer partner remote other")
_FIRST_LETTERS, _SECOND_LETTERS = _words("i u a row"), _words("j v b col column")
_RANK = _words("rank pe proc process processor task part partition domain subdomain")
_HARDWARE = _words("node host hostname machine socket numa core cpu gpu switch port ip thread")
_NOT_AN_END = _words("tag comm communicator name file line")
_SENT = _words("sent send sends sending tx out outgoing")
_RECEIVED = _words("recv received receive receives receiving recvd rcvd rcv rx incoming")
_BYTES = _words("bytes nbytes byte")
_AMOUNT = _words("size volume vol weight amount length len payload traffic faces kb mb kib mib")
_TOTAL = _words("total tot sum cumulative")
_COUNT = _words("count cnt msgs nmsgs messages message msg calls num number n packets")
_STATISTIC = _words("avg average mean median max maximum min minimum std stddev per")
_NOT_A_SIZE = _words("time seconds sec secs s ms us ns latency duration rate bandwidth percent pct")
_LAST_RESORT = _words("value w")
_KNOWN = frozenset().union(
    *(_SENDER, _RECEIVER, _OTHER, _RANK, _HARDWARE, _SENT, _RECEIVED, _BYTES, _AMOUNT, _TOTAL),
    *(_COUNT, _STATISTIC, _words("id my mpi world global local time")),
)
# A name such as srcrank or nbytessent is known words with nothing between them.
_KNOWN_WORD = "|".join(
    sorted((word for word in _KNOWN if len(word) > 1), key=lambda w: (-len(w), w))
)
_GLUED = re.compile(rf"n?(?:{_KNOWN_WORD}){{1,4}}")

# How well a column suits a role: lower is better, and None is not at all.
_Score = tuple[int, ...]
_Scorer = Callable[[frozenset[str]], _Score | None]


class _End(IntEnum):
    """The kinds of name that a column of senders or receivers may have, from best to worst."""

    RANK = 0  # src_rank
    PLAIN = 1  # source
    LETTER = 2  # i, row
    RANK_ON_HARDWARE = 3  # src_local_rank
    HARDWARE = 4  # src_host
    BARE_VERB = 5  # recv


class _Size(IntEnum):
    """The kinds of name that a column of sizes may have, from best to worst."""

    AMOUNT = 0  # bytes
    VALUE = 1  # value
    COUNT_OR_MEAN = 2  # messages, avg_bytes


class _Way(IntEnum):
    """Which direction a column of sizes counts, from best to worst."""

    SENT = 0
    PERHAPS_BOTH = 1
    RECEIVED = 2


class _Candidate(NamedTuple):
    score: _Score
    column: int


class Columns(NamedTuple):
    sender: int
    receiver: int
    size: int


def names_both_ends(header: Sequence[str]) -> bool:
    return all(_ends(list(map(_split, header))))


def chosen_columns(source: Source, header: Sequence[str]) -> Columns:
    """Choose the columns by their names, with a note if there was a choice. A tie is refused."""
    names = list(map(_split, header))
    senders, receivers = _ends(names)
    sender, receiver = _best(senders, header, "sender"), _best(receivers, header, "receiver")
    others = [at for at, name in enumerate(header) if name and at not in (sender, receiver)]
    both_ways = any(names[at] & _RECEIVED for at in others)
    other_names = [name if at in others else frozenset() for at, name in enumerate(names)]
    sizes = _ranked(other_names, _size_scorer(both_ways))
    if not sizes and len(others) != 1:
        raise InputError(
            f"no column of the header {', '.join(header)[:80]!r} holds the sizes; "
            "name one bytes or size, or give --columns SENDER,RECEIVER,SIZE"
        )
    size = _best(sizes, header, "size") if sizes else others[0]
    is_weak = bool(sizes) and sizes[0].score[0] != _Size.AMOUNT
    has_rivals = any(len(candidates) > 1 for candidates in (senders, receivers, sizes))
    had_choice = has_rivals or (is_weak and len(others) > 1)
    # Under rank,peer,bytes_received the bytes go from the peer to the rank.
    if names[size] & _RECEIVED and names[receiver] & _OTHER:
        sender, receiver, had_choice = receiver, sender, True
    if had_choice:
        used = ",".join(header[at] for at in (sender, receiver, size))
        source.assume(
            f"the columns {used[:120]!r} are taken as sender, receiver and size; "
            "use --columns to confirm them or to name others"
        )
    return Columns(sender, receiver, size)


def given_columns(given: Sequence[str | int], header: Sequence[str], width: int) -> Columns:
    """Find the columns that ``--columns`` gives, by name in any case or by number from 1."""
    lowered, found = [name.lower() for name in header], []
    for name in map(str, given):
        if lowered.count(name.lower()) == 1:
            found.append(lowered.index(name.lower()))
        elif name.isdecimal() and 1 <= int(name) <= width:
            found.append(int(name) - 1)
        else:
            listing = f"{', '.join(header)[:120]}, or " if header else ""
            raise InputError(
                f"there is no one column {name!r}; choose from {listing}the numbers 1 to {width}"
            )
    if len(set(found)) < len(found):
        raise InputError("--columns names one column twice")
    return Columns(*found)


def _split(name: str) -> frozenset[str]:
    """Split a name such as srcRank, SRC_RANK or srcrank into its words."""
    words = set()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:80]).lower()
    for word in re.findall(r"[a-z]+", spaced):
        is_glued = word not in _KNOWN and _GLUED.fullmatch(word)
        words |= {*re.findall(_KNOWN_WORD, word)} if is_glued else {word}
    return frozenset(words)


def _ranked(names: list[frozenset[str]], scorer: _Scorer) -> list[_Candidate]:
    """The columns that suit a role, best first."""
    scores = map(scorer, names)
    return sorted(_Candidate(score, column) for column, score in enumerate(scores) if score)


def _best(ranked: list[_Candidate], header: Sequence[str], role: str) -> int:
    tied = [header[column] for score, column in ranked if score == ranked[0].score]
    if len(tied) > 1:
        if tied[0] == tied[1]:
            raise InputError(f"the header names {tied[0]!r} twice")
        raise InputError(
            f"the {role} could be {' or '.join(map(repr, tied))[:120]}; "
            "say which with --columns SENDER,RECEIVER,SIZE"
        )
    return ranked[0].column


def _ends(names: list[frozenset[str]]) -> tuple[list[_Candidate], list[_Candidate]]:
    """The candidates for the sender and the receiver. A bare ``rank`` is whichever is missing."""
    senders = _ranked(names, _end_scorer(_SENDER, _SENT, _FIRST_LETTERS))
    receivers = _ranked(names, _end_scorer(_RECEIVER | _OTHER, _RECEIVED, _SECOND_LETTERS))
    if not senders and not receivers:
        return [], []

    def best_kind(candidates: list[_Candidate]) -> float:
        return candidates[0].score[0] if candidates else math.inf

    plain_words = _RANK | _words("my mpi world global id self")
    bare_ranks = [
        _Candidate((_End.PLAIN,), column)
        for column, name in enumerate(names)
        if name & _RANK and name <= plain_words
    ]
    if max(best_kind(senders), best_kind(receivers)) <= _End.LETTER:
        return senders, receivers
    if best_kind(senders) >= best_kind(receivers):
        return bare_ranks + senders, receivers
    return senders, bare_ranks + receivers


def _end_scorer(own: frozenset[str], verbs: frozenset[str], letters: frozenset[str]) -> _Scorer:
    """Make the scorer of one end's column, from its nouns, its verbs and its single letters."""
    # A rank's number is no quantity, though a number of messages is.
    quantities = _BYTES | _AMOUNT | _TOTAL | _STATISTIC | _NOT_A_SIZE | (_COUNT - {"number", "num"})

    def score(name: frozenset[str]) -> _Score | None:
        if name & quantities:
            return None
        if name & own or (name & verbs and name & (_RANK | _HARDWARE)):
            if name & (_HARDWARE | _NOT_AN_END | {"local"}):
                return (_End.RANK_ON_HARDWARE if name & _RANK else _End.HARDWARE,)
            return (_End.RANK if name & _RANK else _End.PLAIN,)
        if name & letters and (len(name) == 1 or name & _RANK or name & {"row", "col", "column"}):
            return (_End.LETTER,)
        return (_End.BARE_VERB,) if name == {"recv"} and "recv" in verbs else None

    return score


def _size_scorer(both_ways: bool) -> _Scorer:
    """Make the scorer of the size's column: bytes and totals come before counts and means."""

    def way_of(name: frozenset[str]) -> _Way:
        if name & _RECEIVED:
            return _Way.RECEIVED
        # Beside what was received, a total may be of both directions.
        return _Way.PERHAPS_BOTH if both_ways and not name & _SENT else _Way.SENT

    def amount(way: _Way, *, is_total: bool, is_in_bytes: bool) -> _Score:
        return _Size.AMOUNT, way, 0 if is_total else 1, 0 if is_in_bytes else 1

    def score(name: frozenset[str]) -> _Score | None:
        if name & _NOT_A_SIZE:
            return None
        way = way_of(name)
        if name & _STATISTIC:
            is_of_sizes = name & (_BYTES | _AMOUNT) or len(name) == 1
            return (_Size.COUNT_OR_MEAN, way) if is_of_sizes else None
        if name & (_BYTES | _AMOUNT):
            return amount(way, is_total=bool(name & _TOTAL), is_in_bytes=bool(name & _BYTES))
        if name & _COUNT:
            return _Size.COUNT_OR_MEAN, way
        # A name such as `sent` or `total` scores as `bytes` would.
        if name and name <= _TOTAL | _SENT | _RECEIVED:
            return amount(way, is_total=False, is_in_bytes=True)
        if name & _LAST_RESORT and (len(name) == 1 or "value" in name):
            return _Size.VALUE, way
        return None

    return score
