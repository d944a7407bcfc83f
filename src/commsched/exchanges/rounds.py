"""Joins a rank's pieces into rounds, each of which is its part in one repeat of an exchange.

Pieces that nearly always follow each other form a **chain**, as the axes of a blocking exchange do.
A chain is cut where it turns to a peer for the second time, since another exchange begins there:

    piece       0     1     2     3
    sends to    west  east  west  east
    clash       -     -     0     1         the latest piece before it with the same peer
    round       0     0     1     1
"""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .columns import in_order_of, is_first_of_run, latest_marked, numbered, per_group
from .pieces import ANY_PEER, FEWEST_REPEATS, Links, Recorded
from .sizes import ALIKE

_NEARLY_ALWAYS = 0.9
# With two ranks on a periodic axis, one piece serves both sides, and so runs twice at a visit.
_MOST_RUNS_OF_AN_AXIS = 2.1
_NONE = -1


class Rounds(NamedTuple):
    """The rounds of all ranks. ``links`` are only those of rounds that repeat."""

    recorded: Recorded
    of_piece: Array
    repeats: Array
    links: Links

    @property
    def of_link(self) -> Array:
        rounds: Array = self.of_piece[self.links.piece]
        return rounds


class _Chains(NamedTuple):
    """The pieces, chain after chain and each in its turn. A **place** is an index into these."""

    pieces: Array
    is_head: Array
    # How often a piece was come to from another. At each visit, it may run several times.
    visits: Array
    # The lowest of a piece's sites stands for them all.
    site: Array

    @property
    def place_of_piece(self) -> Array:
        return np.argsort(self.pieces)


def rounds_of(recorded: Recorded) -> Rounds:
    chains = _chains(recorded)
    begins_round = _cuts_of_all_ranks(chains, _clashes(recorded, chains))
    starts = np.flatnonzero(begins_round)
    # A piece that is a round by itself repeats each time that it runs.
    is_alone = np.diff(starts, append=len(begins_round)) == 1
    n_runs = recorded.pieces.n_times[chains.pieces[starts]]
    repeats = np.where(is_alone, n_runs, np.maximum.reduceat(chains.visits, starts))
    of_piece = (np.cumsum(begins_round, dtype=np.int32) - 1)[chains.place_of_piece]
    does_repeat = (repeats >= FEWEST_REPEATS)[of_piece]
    return Rounds(
        recorded, of_piece, repeats, recorded.links.where(does_repeat[recorded.links.piece])
    )


def _chains(recorded: Recorded) -> _Chains:
    pieces, links, (before, after, n_times) = recorded.pieces, recorded.links, recorded.follows
    n_pieces = len(pieces.rank)
    after_itself = per_group(np.add, before, n_times * (before == after), 0, n_pieces)
    visits = np.maximum(pieces.n_times - after_itself, 1)

    is_firm = n_times >= _NEARLY_ALWAYS * np.maximum(visits[before], visits[after])
    is_firm &= n_times >= FEWEST_REPEATS
    # A smoother's many sweeps are not one exchange with the single one that follows them.
    runs = pieces.n_times / visits
    run_seldom = np.maximum(runs[before], runs[after]) < _MOST_RUNS_OF_AN_AXIS
    run_alike = np.isclose(runs[before], runs[after], 0.05)
    # The time loop leads from the last piece back to the first, which must not close a circle.
    goes_forward = pieces.first_ns[before] < pieces.first_ns[after]
    is_chained = is_firm & (run_seldom | run_alike) & goes_forward

    # Each piece points to the one before it. Jumping along those pointers finds its chain's first.
    head = np.arange(n_pieces)
    head[after[is_chained]] = before[is_chained]
    while (head != head[head]).any():
        head = head[head]
    order = in_order_of(head, pieces.first_ns)
    site = per_group(np.minimum, links.piece, links.site, np.iinfo(np.int32).max, n_pieces)
    return _Chains(order, is_first_of_run(head[order]), visits[order], site[order])


def _clashes(recorded: Recorded, chains: _Chains) -> Array:
    """For each place, the latest before it in its chain that has one of its peers, the same way."""
    chain, place_of = np.cumsum(chains.is_head), chains.place_of_piece
    is_in_long_chain = (np.bincount(chain)[chain] > 1)[place_of]
    links = recorded.links
    links = links.where(is_in_long_chain[links.piece] & (links.peer != ANY_PEER))
    places = place_of[links.piece]

    # List the uses of each route, which is a chain's way to or from one peer, in order of place.
    route = numbered(chain[places], links.peer, links.is_send)
    order = in_order_of(route, places)
    order = order[is_first_of_run(route[order], places[order])]
    uses = places[order]
    previous = np.where(is_first_of_run(route[order]), _NONE, np.roll(uses, 1))

    n_sent = np.bincount(places, links.n_times * links.is_send, len(chain))
    is_other_side = _are_two_sides(recorded, chains, n_sent <= chains.visits, uses, previous)
    # The other side of an axis is no clash, but the use before that is.
    clashes = np.where(is_other_side, np.roll(previous, 1), previous)
    return per_group(np.maximum, uses, clashes, _NONE, len(chain))


def _are_two_sides(
    recorded: Recorded, chains: _Chains, sends_once: Array, uses: Array, previous: Array
) -> Array:
    """Whether two uses of a peer are the two sides of a periodic axis of two ranks, written out.

    Such are two lone messages of about one size, with at most one piece between.
    """
    size = (recorded.pieces.least / 2 + recorded.pieces.most / 2)[chains.pieces]
    are_lone = sends_once[uses] & sends_once[previous]
    are_close = uses - previous <= 2
    are_alike = np.maximum(size[uses], size[previous]) <= ALIKE * np.minimum(
        size[uses], size[previous]
    )
    are_sides: Array = (previous != _NONE) & are_lone & are_close & are_alike
    return are_sides


def _cuts_of_all_ranks(chains: _Chains, clashes: Array) -> Array:
    """Where one rank shows that two sites belong to different exchanges, they do on all.

    A rank at a wall may have no peer twice, and so no clash of its own to show it.
    """
    is_new_site = is_first_of_run(chains.site)
    # A step is a pair of sites, one straight after the other.
    step = numbered(np.roll(chains.site, 1), chains.site)
    is_cut = _cuts(chains.is_head, is_new_site, clashes)
    is_cut_somewhere = np.isin(step, step[is_cut & is_new_site & ~chains.is_head])
    return _cuts(chains.is_head | is_cut_somewhere, is_new_site, clashes)


def _cuts(is_head: Array, is_new_site: Array, clashes: Array) -> Array:
    """Where rounds begin: at each head, and at each place that clashes within its round."""
    first_of_site = latest_marked(is_new_site | is_head)
    goes_on = np.r_[~is_head[1:], False]
    is_cut = is_head.copy()
    # All chains advance together, a place at a time.
    place = round_start = np.flatnonzero(is_head)
    while (is_left := goes_on[place]).any():
        place, round_start = place[is_left] + 1, round_start[is_left]
        # The new exchange began with the first piece from this site, which may have had no clash.
        cut = np.where(first_of_site[place] > clashes[place], first_of_site[place], place)
        round_start = np.where(clashes[place] >= round_start, cut, round_start)
        is_cut[round_start] = True
    return is_cut
