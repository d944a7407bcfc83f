"""The tree along which ranks reach consensus.

A dissemination barrier sends a message from every rank in every round. This sends two for each
rank in all, and mostly between ranks with close numbers, which tend to share a node.
"""

from typing import NamedTuple

# With four, there are as many hops up and down as a dissemination barrier has rounds.
_RADIX = 4


class TreePosition(NamedTuple):
    """A rank's neighbours in the tree. Votes go up to the parent, and the result comes down.

    If the tree has two roots, each is the other's parent, which saves a hop.
    """

    children: list[int]
    parent: int | None


def position_in_tree(rank: int, size: int) -> TreePosition:
    children, step = list[int](), 1
    while size > 2 * step:
        if rank % (_RADIX * step):
            return TreePosition(children, rank - rank % (_RADIX * step))
        children += range(rank + step, min(rank + _RADIX * step, size), step)
        step *= _RADIX
    return TreePosition(children, step - rank if size > step else None)
