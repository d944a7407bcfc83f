"""Adds up the traffic and the times of each label's rounds, as an exchange."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .columns import numbered, per_group, rows_by_group
from .matching import Labels, sends_by_label
from .rounds import Rounds
from .waits import own_nanoseconds

# A pair that takes part in no more than this share of an exchange's repeats is left out of it.
STRAY_SHARE = 0.02


class RecordedTraffic(NamedTuple):
    """The messages and bytes of a whole run, with an entry for each sender and receiver."""

    senders: Array
    receivers: Array
    n_messages: Array
    bytes: Array


@dataclass(frozen=True, eq=False)
class RecordedExchange:
    """Traffic that repeats. ``sites`` are those that send, with the most bytes first."""

    traffic: RecordedTraffic
    repeats: int
    sites: list[int]
    drifts: bool
    # Whether each pair sends one way and then the other, as in a gather and a scatter.
    takes_turns: bool
    # When a typical rank began it and ended it.
    first_s: float
    last_s: float
    # The recording's rows of its pieces.
    piece_rows: Array
    # The ranks that take part; the seconds that each spent in its calls over the run; and those
    # seconds less its waits for ranks that came later.
    ranks: Array
    waits: Array
    own_seconds: Array

    @property
    def total_bytes(self) -> int:
        return int(self.traffic.bytes.sum())

    @property
    def is_star(self) -> bool:
        """Whether one rank sends all the messages, or receives them all."""
        return not (np.ptp(self.traffic.senders) and np.ptp(self.traffic.receivers))


def exchanges_of(rounds: Rounds, labels: Labels) -> list[RecordedExchange]:
    pieces_by_label = rows_by_group(labels.of_round[rounds.of_piece])
    own_ns = own_nanoseconds(rounds, labels)
    return [
        _exchange(rounds, labels, sends, pieces_by_label[label], own_ns)
        for label, sends in sends_by_label(rounds, labels.of_round).items()
    ]


def _exchange(
    rounds: Rounds, labels: Labels, sends: Array, own_pieces: Array, own_ns: Array
) -> RecordedExchange:
    pieces, links = rounds.recorded.pieces, rounds.links
    _, firsts, pair = np.unique(labels.pair_of_link[sends], return_index=True, return_inverse=True)
    senders, receivers = pieces.rank[links.piece[sends[firsts]]], links.peer[sends[firsts]]
    n_messages = per_group(np.add, pair, links.n_times[sends], 0, len(firsts))
    n_bytes = per_group(np.add, pair, links.bytes[sends], 0, len(firsts))
    repeats = _repeats(rounds, rounds.of_piece[links.piece[sends]], pair)
    is_regular = n_messages > STRAY_SHARE * min(repeats, n_messages.max())
    columns = senders.astype(np.int64), receivers.astype(np.int64), n_messages, n_bytes

    # The extra byte keeps a site that sends only empty messages.
    bytes_by_site = np.bincount(links.site[sends], links.bytes[sends] + 1.0)
    sites = np.argsort(-bytes_by_site, kind="stable")[: np.count_nonzero(bytes_by_site)]
    ranks, rank_of_piece = np.unique(pieces.rank[own_pieces], return_inverse=True)
    # Each rank counts once, however many pieces it has, since the ranks' clocks may be out of step.
    first_ns, last_ns = pieces.first_ns[own_pieces], pieces.last_ns[own_pieces]
    began = per_group(np.minimum, rank_of_piece, first_ns, first_ns.max(), len(ranks))
    ended = per_group(np.maximum, rank_of_piece, last_ns, 0, len(ranks))
    return RecordedExchange(
        traffic=RecordedTraffic(*(column[is_regular] for column in columns)),
        repeats=repeats,
        sites=sites.tolist(),
        drifts=bool((pieces.most[own_pieces] > pieces.least[own_pieces]).any()),
        takes_turns=_takes_turns(rounds, sends, own_pieces),
        first_s=float(np.median(began)) / 1e9,
        last_s=float(np.median(ended)) / 1e9,
        piece_rows=pieces.row[own_pieces],
        ranks=ranks,
        waits=np.bincount(rank_of_piece, pieces.ns[own_pieces]) / 1e9,
        own_seconds=np.bincount(rank_of_piece, own_ns[own_pieces]) / 1e9,
    )


def _repeats(rounds: Rounds, round_of_send: Array, pair: Array) -> int:
    """The most repeats that the rounds of any one pair have between them."""
    if len(pair) > pair.max() + 1:
        # A round that has several links of a pair counts once.
        _, firsts = np.unique(numbered(pair, round_of_send), return_index=True)
        pair, round_of_send = pair[firsts], round_of_send[firsts]
    return int(np.bincount(pair, rounds.repeats[round_of_send]).max())


def _takes_turns(rounds: Rounds, sends: Array, own_pieces: Array) -> bool:
    """Whether pairs send both ways, but each way from a site of its own and in a piece of its own.

    A halo that ``MPI_Sendrecv`` shifts one way and then the other is no such thing: there a site
    both sends and receives.
    """
    links = rounds.links
    goes_up = links.peer[sends] > rounds.recorded.pieces.rank[links.piece[sends]]
    up, down = links.site[sends[goes_up]], links.site[sends[~goes_up]]
    if not (len(up) and len(down)) or np.isin(up, down).any():
        return False
    receives = np.flatnonzero(np.isin(links.piece, own_pieces) & ~links.is_send)
    is_shifted = np.isin(links.site[sends], links.site[receives]).any()
    both = np.r_[sends, receives]
    piece_and_peer = numbered(links.piece[both], links.peer[both])
    goes_both_ways = np.isin(piece_and_peer[: len(sends)], piece_and_peer[len(sends) :]).any()
    return not (is_shifted or goes_both_ways)
