"""Picks the planner for a mode, and the mode for a size of row."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .collective import plan_collective
from .node_aware import finish_fallbacks, plan_guards, plan_node_aware
from .nonblocking import plan_nonblocking
from .routes import Route
from .staged import plan_staged
from .steps import Plan
from .traffic import Traffic


class Mode(NamedTuple):
    name: str
    node_aware: bool = False

    def __str__(self) -> str:
        return f"node-{self.name}" if self.node_aware else self.name


@dataclass(frozen=True)
class ModeTable:
    """``modes[k]`` is for rows of ``thresholds[k - 1]`` bytes and up. All ranks hold the same."""

    modes: tuple[Mode, ...]
    thresholds: tuple[int, ...] = ()
    tuned: Mapping[int, Mode] = field(default_factory=dict)

    def choose(self, row_bytes: int) -> Mode:
        return self.tuned.get(row_bytes) or self.modes[bisect_right(self.thresholds, row_bytes)]

    def without_nodes(self) -> "ModeTable":
        tuned = {size: Mode(mode.name) for size, mode in self.tuned.items()}
        return ModeTable(tuple(Mode(mode.name) for mode in self.modes), self.thresholds, tuned)

    @property
    def uses_nodes(self) -> bool:
        return any(mode.node_aware for mode in (*self.modes, *self.tuned.values()))


def make_plan(
    traffic: Traffic, mode: Mode, routes: list[Route] | None = None, *, checked: bool = True
) -> Plan:
    """``routes`` are given if any size of row is node-aware; ``checked`` is for ``collective``.

    Ranks with unlike fields could then choose unlike modes, and wait on different links for ever.
    So a mode that is not node-aware first compares layouts along the node-aware links.
    """
    plan = Plan()
    if routes is not None and mode.node_aware:
        plan_node_aware(plan, traffic, routes, staged=mode.name == "staged")
    elif mode.name == "collective":
        plan_collective(plan, traffic, checked=checked)
    else:
        if routes is not None:
            traffic = plan_guards(plan, traffic, routes)
        (plan_staged if mode.name == "staged" else plan_nonblocking)(plan, traffic)
        finish_fallbacks(plan, traffic)
    return plan
