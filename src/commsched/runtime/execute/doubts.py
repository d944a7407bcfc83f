"""Warns of calls that are legal, but nearly always a mistake."""

from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Array
from ...errors import warn_of_assumption
from ..patterns.part import Part
from .checks import has_strides_within_items, sharing_pairs
from .row_axes import Argument, axis_hint

_IF_PADDED = "If the spare rows are padding, make the halo with padded=True"


class Doubts:
    """Gives each of one object's warnings once."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def about_part(
        self, part: Part, fields: Sequence[Argument], outs: Sequence[Argument], reverse: bool
    ) -> None:
        """Look at the arrays that a call has for one part of a halo, which have been checked."""
        if outs and len(part.ghost_rows):
            for field in fields:
                self._about_short(part, field, holds_ghosts=reverse)
            for out in outs:
                self._about_short(part, out, holds_ghosts=not reverse)
        if not (part.grid or part.is_padded):
            self._about_unlike_lengths(fields)
            self._about_unlike_lengths(outs)
            for argument in (*fields, *outs):
                self._about_long(part, argument)
        for argument in (*fields, *outs):
            self.about_array(argument.array)

    def about_array(self, array: Array) -> None:
        if type(array) is not np.ndarray and isinstance(array, np.ma.MaskedArray):
            self._warn_once(
                "mask",
                "only a masked array's values are exchanged; to send its mask too, give it a "
                "full one (u.mask = np.ma.getmaskarray(u)) and pass u.data and u.mask",
            )
        if has_strides_within_items(array):
            self._warn_once(
                "strides",
                f"an array has the strides {array.strides}, which are less than its items of "
                f"{array.itemsize} bytes; strides count bytes, not items",
            )

    def about_receives(self, arrays: Sequence[Array]) -> None:
        """Look at the arrays that an ``Exchange`` is to fill."""
        if sharing_pairs(arrays):
            self._warn_once(
                "receives",
                "two arrays of recv share memory, so one sender's items overwrite another's",
            )

    def _about_short(self, part: Part, argument: Argument, holds_ghosts: bool) -> None:
        """In a call with ``out``, an array may have every row that is used, yet be too short."""
        length, n_ghosts = argument.array.shape[argument.axis], len(part.ghost_rows)
        if holds_ghosts:
            is_short = length < part.n_rows and length != n_ghosts
        else:
            is_short = length < part.owned_end
        if is_short:
            self._warn_once(
                "short",
                f"an array of {length} rows is taken as the start of a field, which has "
                f"{part.n_rows}; one of the ghosts alone has {n_ghosts}",
            )

    def _about_unlike_lengths(self, arguments: Sequence[Argument]) -> None:
        lengths = {argument.array.shape[argument.axis] for argument in arguments}
        if len(lengths) > 1:
            # The longer field is the same mistake, and needs no second warning.
            self._given.add("long")
            self._warn_once(
                "lengths",
                f"the fields of one call have {min(lengths)} and {max(lengths)} rows, but the "
                "same rows of each are exchanged; a field on other entities, such as edges "
                f"beside cells, needs a halo of its own; Halo.combine joins them. {_IF_PADDED}",
            )

    def _about_long(self, part: Part, argument: Argument) -> None:
        """Spare rows are legal, but are more often the sign of a wrong array, shape or axis."""
        array, n_rows = argument.array, part.n_rows
        length = array.shape[argument.axis]
        if not length > n_rows > 0:
            return
        if array.ndim == 1 and length % n_rows == 0:
            self._warn_once(
                "long",
                f"a flat field of {length} values is taken as one value a row, and only "
                f"its first {n_rows} are used; if a row has {length // n_rows} values, "
                f"pass field.reshape({n_rows}, -1). {_IF_PADDED}",
            )
        elif not part.has_placed_rows:
            self._warn_once(
                "long",
                f"a field has {length} rows, but the halo describes {n_rows}, and "
                f"takes them to be the first{axis_hint(argument, (n_rows,))}. {_IF_PADDED}",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._given:
            self._given.add(topic)
            warn_of_assumption(message)
