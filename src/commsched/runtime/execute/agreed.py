"""What the ranks have agreed on at set-up, and one rank's plans that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...schedule import Schedule
from ..plan.fields import Fields
from ..plan.modes import Mode, make_plan
from ..plan.routes import PartRows, Route
from ..plan.steps import Plan
from ..plan.traffic import Traffic, Turn, turns_of
from ..setup.communicator import PrivateComm
from ..setup.options import Options
from ..setup.scheduling import agreed_routes
from .calls import Call
from .reader import Reader


@dataclass(frozen=True)
class Setup:
    """What set-up has settled for one object.

    It has ``routes`` if the options allow a node-aware mode, and some node has several ranks.
    """

    private: PrivateComm
    reader: Reader
    options: Options
    schedule: Schedule
    routes: list[Route] | None = None

    @cached_property
    def turns(self) -> list[Turn]:
        return turns_of(self.schedule, self.private.rank)

    def with_routes(self) -> "Setup":
        """Add the routes between nodes, if the options may need them. Collective."""
        if not self.options.may_use_nodes or self.routes is not None:
            return self
        pattern = self.reader.pattern
        parts = [
            PartRows(part.sent, part.received, part.send.rows if part.is_listed else None)
            for part in pattern.parts
        ]
        routes = agreed_routes(
            self.private, self.schedule, self.options, parts, pattern.part_numbers
        )
        return replace(self, routes=routes)

    def checks_collective(self) -> bool:
        """Whether partners must hear from each other before each collective. Collective."""
        is_timed = bool(self.private.maximum(int(self.options.timeout is not None)))
        return is_timed or not self.reader.has_one_layout

    def traffic(self, fields: Fields, is_borrowed: bool = False) -> Traffic:
        """The planner's input. A call ``is_borrowed`` if its arrays cannot be kept alive."""
        rank, nodes = self.private.rank, self.private.nodes
        return Traffic(
            rank,
            turns_of(self.schedule, rank, fields.reverse),
            fields,
            {turn.partner for turn in self.turns if nodes[turn.partner] != nodes[rank]},
            self.options.ready,
            # After a time-out MPI may still use a message, which must not be the user's array.
            may_lend_fields=not (self.options.timeout or is_borrowed),
        )

    def traffic_of(self, call: Call) -> Traffic:
        """The traffic of a call that is to be predicted, and not made."""
        return self.traffic(self.reader.accepted(call), call.is_borrowed)

    def plan(self, traffic: Traffic, mode: Mode, uses_nodes: bool, **how: Any) -> Plan:
        """``uses_nodes`` if any size of row is node-aware. ``how`` is for ``make_plan``."""
        return make_plan(traffic, mode, self.routes if uses_nodes else None, **how)
