"""Picks the planner for a mode, and the mode for a size of row."""

from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from .direct import plan_collective, plan_nonblocking, plan_staged
from .merge_rule import merged_by_rule
from .node_aware import NodeAwarePlanner
from .node_messages import opt_outs_around
from .routes import Route
from .steps import Path, Plan
from .traffic import Traffic


class Merging(Enum):
    """Which messages between nodes are merged, in a node-aware mode."""

    ALL = "all"
    BY_RULE = "by rule"
    NONE = "none"


class Mode(NamedTuple):
    name: str
    node_aware: bool = False
    merging: Merging = Merging.ALL

    def __str__(self) -> str:
        return f"node-{self.name}" if self.node_aware else self.name

    def merged(self, route: Route, rank: int, row_bytes: int, reverse: bool) -> Route | None:
        """The route of only those messages that are merged, if there are any."""
        if self.merging == Merging.BY_RULE:
            return merged_by_rule(route, rank, row_bytes, reverse)
        return route if self.node_aware and self.merging == Merging.ALL else None


# What ``auto`` runs where nodes have several ranks, unless a model or ``tune`` decides.
BY_RULE = Mode("nonblocking", True, Merging.BY_RULE)
UNMERGED = Mode("nonblocking", True, Merging.NONE)
# A model and ``tune`` choose among these and UNMERGED. In a tie, a model takes the earlier.
CANDIDATES = tuple(Mode(name, kind) for name in ("nonblocking", "staged") for kind in (True, False))


@dataclass(frozen=True)
class ModeTable:
    """Which mode runs for each size of row. All ranks hold the same table.

    ``modes[k]`` is for rows of ``thresholds[k - 1]`` bytes and up, but for the sizes in ``tuned``.
    Where a model chose them, ``weighed`` has the modes that it compared.
    """

    modes: tuple[Mode, ...]
    thresholds: tuple[int, ...] = ()
    tuned: Mapping[int, Mode] = field(default_factory=dict)
    weighed: tuple[Mode, ...] = ()

    def choose(self, row_bytes: int) -> Mode:
        return self.tuned.get(row_bytes) or self.modes[bisect_right(self.thresholds, row_bytes)]

    def without_nodes(self) -> "ModeTable":
        tuned = {size: Mode(mode.name) for size, mode in self.tuned.items()}
        return ModeTable(tuple(Mode(mode.name) for mode in self.modes), self.thresholds, tuned)

    @property
    def uses_nodes(self) -> bool:
        return any(mode.node_aware for mode in (*self.modes, *self.tuned.values()))

    @property
    def uses_stages(self) -> bool:
        return any(mode.name == "staged" for mode in (*self.modes, *self.tuned.values()))


def make_plan(
    traffic: Traffic,
    mode: Mode,
    routes: list[Route] | None = None,
    *,
    checked: bool = True,
    at_once: bool = False,
    failed: Collection[Path] = (),
) -> Plan:
    """Plan one rank's exchange in ``mode``.

    ``routes`` are given if any size of row is node-aware, and ``checked`` is for ``collective``.
    With ``at_once``, a ``staged`` rank holds back no send, and its partners need not know. With
    ``failed`` paths, a node-aware plan also swaps directly with the partners on those paths.
    """
    plan, is_staged = Plan(), mode.name == "staged"
    if routes is not None and mode.node_aware:
        merged, unused = _merged_and_unused(routes, traffic, mode)
        remote = {partner for route in routes for partner in route.partners}
        with opt_outs_around(plan, traffic, unused, within_node=False):
            NodeAwarePlanner(plan, traffic, merged, remote, is_staged).add_steps(failed)
    elif mode.name == "collective":
        plan_collective(plan, traffic, checked=checked)
    else:
        with opt_outs_around(plan, traffic, routes or [], within_node=routes is not None):
            if is_staged and not at_once:
                plan_staged(plan, traffic)
            else:
                plan_nonblocking(plan, traffic, signals=is_staged)
    return plan


def _merged_and_unused(
    routes: list[Route], traffic: Traffic, mode: Mode
) -> tuple[list[Route], list[Route]]:
    """What ``mode`` merges on each route, and the routes on which it merges nothing."""
    merged, unused, fields = [], [], traffic.fields
    for route in routes:
        if kept := mode.merged(route, traffic.rank, fields.row_bytes, fields.reverse):
            merged.append(kept)
        else:
            unused.append(route)
    return merged, unused
