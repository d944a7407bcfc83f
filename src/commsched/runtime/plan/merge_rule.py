"""The rule by which ``auto`` merges the messages between two nodes, or sends them directly.

Merging saves messages, and sends a row once however many ranks of the other node need it. It costs
two more copies of every row. So two nodes' messages are all merged if they are small on average, or
share many rows. Otherwise only the small ones are, such as those of a grid's corners.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from ...prediction.model import TYPICAL_CLUSTER
from .routes import Limits, Merge, Route, narrowed

# Below this size, a message's fixed cost on a link is more than the time of its bytes.
SMALL_BYTES = TYPICAL_CLUSTER.gap * TYPICAL_CLUSTER.bandwidth
_SHARE_WORTH_SAVING = 0.1


def merged_by_rule(route: Route, rank: int, row_bytes: int, reverse: bool) -> Route | None:
    """The route of the messages that are merged; None if no rank of the two nodes merges any."""
    limits = route.limits
    if row_bytes <= (limits.reverse if reverse else limits.forward):
        return route
    if row_bytes > limits.some:
        return None
    return narrowed(
        route, rank, {pair for pair, most in limits.by_pair.items() if row_bytes <= most}
    )


def limits_for_members(
    routes: list[Route], part_numbers: Sequence[int]
) -> dict[int, dict[int, Limits]]:
    """What a leader tells each of its members, itself included: the limits for each other node.

    ``part_numbers`` has the part of each field of a call. The two leaders of a pair of nodes count
    the same rows, so they reach the same limits.
    """
    told: dict[int, dict[int, Limits]] = defaultdict(dict)
    for route in routes:
        if not route.is_leader:
            continue
        limits, node = _limits([route.forward[part] for part in part_numbers]), route.pair.node
        by_member: dict[int, dict[tuple[int, int], float]] = defaultdict(dict)
        for (member, partner), most in limits.by_pair.items():
            by_member[member][member, partner] = most
        told[route.pair.leader][node] = limits
        for member in route.other_members:
            told[member][node] = limits._replace(by_pair=by_member[member])
    return dict(told)


def _limits(merges: list[Merge]) -> Limits:
    """The limits of one pair of nodes, from the forward merge of each field.

    Rows that several ranks need travel once only forward, so only that limit allows for them.
    """
    rows: Counter[tuple[int, int]] = Counter()
    for merge in merges:
        rows.update({pair: sum(sizes) for pair, sizes in merge.sizes.items()})
    n_rows = rows.total()
    n_distinct = sum(sum(merge.sent.values()) + sum(merge.received.values()) for merge in merges)
    saves_many = n_rows - n_distinct >= _SHARE_WORTH_SAVING * n_rows
    on_average = _while_small(len(rows), n_rows)
    by_pair = {pair: _while_small(1, count) for pair, count in rows.items()}
    forward = math.inf if saves_many else on_average
    return Limits(forward, on_average, max(by_pair.values()), by_pair)


def _while_small(n_pairs: int, n_rows: int) -> float:
    """Pairs that send 75 rows each way have small messages up to 3,750 / 75 = 50 bytes a row."""
    return SMALL_BYTES * 2 * n_pairs / max(n_rows, 1)


def with_limits(routes: list[Route], told: Mapping[int, Mapping[int, Limits]]) -> list[Route]:
    """Add to a rank's routes the limits that it was ``told``, by leader and by node."""
    return [route._replace(limits=told[route.pair.leader][route.pair.node]) for route in routes]
