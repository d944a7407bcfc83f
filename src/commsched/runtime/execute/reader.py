"""What the runtime asks of an object about its calls, whether it is a Halo or an Exchange."""

from abc import ABC, abstractmethod

from ...errors import InputError
from ..core.structs import NONE
from ..patterns.pattern import Pattern
from ..plan.fields import Fields
from .calls import Call
from .doubts import Doubts


class Reader(ABC):
    """Checks the arrays of each new kind of call, and finds each neighbour's segments in them."""

    # Whether all calls have one layout, on which the ranks agreed at set-up.
    has_one_layout = False
    # Fields that are longer than `n_rows` share a plan, unless it is NONE. A flat field whose
    # length is a multiple of `n_flat_rows` gets a warning. See core/kinds.h.
    n_rows, n_flat_rows = NONE, 0

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self._doubts = Doubts()

    @abstractmethod
    def read(self, call: Call) -> Fields:
        """Check a call, and find its segments.

        A wrong number of fields for a combined halo is not raised here. It becomes a refused
        layout, by which the exchange tells the partners.
        """

    @abstractmethod
    def stand_ins(self, row_bytes: int) -> Call:
        """Make a forward call to plan an exchange on. Its arrays' pages are never touched."""

    @abstractmethod
    def described(self, call: Call) -> list[str]:
        """The call in a user's words, such as "scatter_reverse (sum) of 2 fields" and "axis=1"."""

    def accepted(self, call: Call) -> Fields:
        """Read a call that is not about to be made, and so raise every fault."""
        fields = self.read(call)
        if fields.layout.is_refused:
            raise InputError(f"the call has {fields.layout.text}")
        return fields
