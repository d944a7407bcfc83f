"""Tells the time that an exchange itself takes from waits for ranks that are still computing.

Where ranks are late by turns, a piece's quick repeats have no such wait, and the recorder has
measured those. But in a wavefront a rank waits in every repeat. That shows in another way: the
piece ends soon after its peer has posted the other end of a message, however early it began.
"""

import numpy as np

from .._util.arrays import Array
from .columns import per_group
from .matching import Labels
from .rounds import Rounds


def own_nanoseconds(rounds: Rounds, labels: Labels) -> Array:
    """For each piece, its time over the run, less its waits for ranks that came later."""
    recorded = rounds.recorded
    pieces, after_peer = recorded.pieces, _nanoseconds_after_peer(rounds, labels)
    # The peer that came last is the one that a piece ends soonest after.
    after_last = per_group(np.minimum, rounds.links.piece, after_peer, np.inf, len(pieces.rank))
    at_most = pieces.n_times * (after_last + recorded.clock_error_ns[pieces.rank])
    own: Array = np.minimum(np.minimum(pieces.own_ns, at_most), pieces.ns)
    return own


def _nanoseconds_after_peer(rounds: Rounds, labels: Labels) -> Array:
    """For each link, the mean time from its peer's call to the end of its own piece.

    It is infinite where that cannot be told, or where the piece did not wait for the peer.
    """
    links = rounds.links
    if not links.ended_ns.any():
        return np.full(len(links.piece), np.inf)
    # A stream is the messages of one pair in one exchange. Its two ends are 2 * stream + is_send.
    label = labels.of_round[rounds.of_link]
    stream = np.unique(labels.pair_of_link * (label.max() + 1) + label, return_inverse=True)[1]
    own_end, other_end = 2 * stream + links.is_send, 2 * stream + ~links.is_send
    n_messages = np.bincount(own_end, links.n_times, 2 * (stream.max() + 1))

    def mean_at_each_end(times: Array) -> Array:
        sums = np.bincount(own_end, times * links.n_times.astype(float), len(n_messages))
        means: Array = sums / np.maximum(n_messages, 1)
        return means

    gaps = mean_at_each_end(links.ended_ns)[own_end] - mean_at_each_end(links.posted_ns)[other_end]
    # A difference of means is a mean difference only if both are over the same messages.
    is_known = n_messages[own_end] == n_messages[other_end]
    # A short send may be over before its receive is posted. A receive only seems to be.
    return np.where(is_known & ((gaps > 0) | ~links.is_send), np.maximum(gaps, 0), np.inf)
