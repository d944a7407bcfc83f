"""Gives one label to the rounds, of all ranks, that make up one exchange.

Sites that share a round, or the two ends of a message, form a **group**. Within a group, a rank's
rounds are told apart by their repeats and then by their order, as a multigrid's levels are.
A label is **balanced** if every message that its rounds send is also received in them.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .columns import components, in_order_of, numbered, per_group, place_in_group, rows_by_group
from .pieces import ANY_PEER
from .rounds import Rounds

MOST_EXCHANGES = 1000
# An exchange is compared with at most so many others, to see if they are axes of one.
_MOST_COMPARED = 8


class Labels(NamedTuple):
    """Each round's label; and for each link, a number for its sender and receiver."""

    of_round: Array
    pair_of_link: Array


def labels_of_rounds(rounds: Rounds) -> Labels:
    matcher = _Matcher(rounds)
    groups = matcher.with_both_ends(matcher.groups_by_site())
    labels = matcher.with_both_ends(matcher.by_repeats_and_order(groups))
    # What is still unbalanced is one exchange, which a group's ranks have cut in different ways.
    labels = numbered(groups, np.where(matcher.is_unbalanced(labels), -1, labels))
    return Labels(matcher.with_axes_joined(labels, groups), matcher.pair)


def sends_by_label(rounds: Rounds, labels: Array) -> dict[int, Array]:
    """The sending links of each label. Of very many labels, only those with most bytes."""
    sends = np.flatnonzero(rounds.links.is_send)
    of_send = labels[rounds.of_link[sends]]
    by_label = rows_by_group(of_send)
    # The extra byte lets a label of empty messages count for more than one with none.
    weights = np.bincount(of_send, rounds.links.bytes[sends] + 1.0)
    heaviest = np.argsort(-weights, kind="stable")[:MOST_EXCHANGES].tolist()
    return {label: sends[by_label[label]] for label in heaviest if len(by_label[label])}


class _Matcher:
    """Its methods take and return a label for each round."""

    def __init__(self, rounds: Rounds) -> None:
        pieces, links, n_rounds = rounds.recorded.pieces, rounds.links, len(rounds.repeats)
        self.rounds, self.links, self.round_of_link = rounds, links, rounds.of_link
        self.rank = per_group(np.maximum, rounds.of_piece, pieces.rank, 0, n_rounds)
        latest = pieces.first_ns.max()
        self.first_ns = per_group(np.minimum, rounds.of_piece, pieces.first_ns, latest, n_rounds)
        own, n_ranks = pieces.rank[links.piece].astype(np.int64), rounds.recorded.n_ranks
        # Both ends of a message get the key sender * n_ranks + receiver.
        keys = np.where(
            links.is_send, own * n_ranks + links.peer, links.peer * np.int64(n_ranks) + own
        )
        self.pair = np.unique(keys, return_inverse=True)[1]

    def groups_by_site(self) -> Array:
        """Rounds that share a site are in one group. One with no links has a site of its own."""
        sites, no_site = self.links.site, int(self.links.site.max()) + 1
        some_site = np.full(len(self.rank), no_site)
        some_site[self.round_of_link] = sites
        groups: Array = components(some_site[self.round_of_link], sites, no_site + 1)[some_site]
        return groups

    def by_repeats_and_order(self, groups: Array) -> Array:
        """A rank's second round of 40 repeats belongs with every other rank's second one of 40."""
        repeats = self.rounds.repeats
        turn = place_in_group(numbered(self.rank, groups, repeats), self.first_ns)
        return numbered(groups, repeats, turn)

    def is_unbalanced(self, labels: Array) -> Array:
        """For each round, whether its label lacks the other end of some message."""
        from scipy.sparse import coo_array

        links, label, n_labels = self.links, labels[self.round_of_link], labels.max() + 1
        surplus = np.where(links.is_send, links.n_times, -links.n_times)
        by_pair = coo_array((surplus, (self.pair, label))).tocsr()
        lacks_in_a_pair = np.bincount(by_pair.indices[by_pair.data != 0], minlength=n_labels) > 0
        # A receive from any source has no pair, so its label can be checked only as a whole.
        has_wildcards = np.bincount(label[links.peer == ANY_PEER], minlength=n_labels) > 0
        lacks_in_all = np.bincount(label, surplus, n_labels) != 0
        is_lacking: Array = np.where(has_wildcards, lacks_in_all, lacks_in_a_pair)[labels]
        return is_lacking

    def with_both_ends(self, labels: Array) -> Array:
        """Join unbalanced labels where one has a pair's sends, and another as many receives."""
        links = self.links
        is_open = self.is_unbalanced(labels)[self.round_of_link] & (links.peer != ANY_PEER)
        rounds, is_send = self.round_of_link[is_open], links.is_send[is_open]
        # Links are of one kind if they have the same pair and as many messages.
        kind = numbered(self.pair[is_open], links.n_times[is_open])
        has_all_ends = (np.bincount(kind, np.where(is_send, 1, -1)) == 0)[kind]
        # A kind's first send goes with its first receive, the second with the second, and so on.
        order = in_order_of(kind, self.first_ns[rounds])
        order = order[has_all_ends[order]]
        senders, receivers = (rounds[order[is_send[order] == side]] for side in (True, False))
        joined: Array = components(labels[senders], labels[receivers], labels.max() + 1)[labels]
        return joined

    def with_axes_joined(self, labels: Array, groups: Array) -> Array:
        """Join a group's exchanges that repeat as often and share no pair, as a grid's axes do."""
        joined_to = np.arange(labels.max() + 1)
        pairs_by_label: dict[tuple[int, int], dict[int, Array]] = defaultdict(dict)
        for label, sends in sends_by_label(self.rounds, labels).items():
            rounds, pairs = self.round_of_link[sends], self.pair[sends]
            alike = pairs_by_label[groups[rounds[0]], self.rounds.repeats[rounds].max()]
            others = list(alike)[:_MOST_COMPARED]
            target = next((each for each in others if _are_apart(pairs, alike[each])), label)
            joined_to[label] = target
            alike[target] = pairs if target == label else np.r_[alike[target], pairs]
        joined: Array = joined_to[labels]
        return joined


def _are_apart(pairs: Array, others: Array) -> bool:
    """The first pair nearly always settles it, and is quick to try."""
    return pairs[0] not in others and not np.isin(pairs, others).any()
