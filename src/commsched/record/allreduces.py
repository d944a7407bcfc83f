"""The allreduces that a recorded program repeats."""

from dataclasses import dataclass

import numpy as np

from .._util.arrays import Array
from ..exchanges.columns import numbered, rows_by_group
from ..exchanges.pieces import FEWEST_REPEATS


@dataclass(frozen=True, eq=False)
class RecordedAllreduce:
    """The blocking allreduces of one site. It ``is_portable`` if it is a sum, min or max."""

    site: int
    n_ranks: int
    is_portable: bool
    repeats: int
    bytes: float
    first_s: float
    last_s: float
    # The ranks that take part, and the seconds that each spent in its calls over the run.
    ranks: Array
    waits: Array
    # The time of its repeats at a rank that came last. Some rank does, in every repeat.
    own_s: float


def allreduces_in(rows: Array) -> list[RecordedAllreduce]:
    """From a recording's table ``reduces``, with the longest first."""
    rows = rows[rows["count"] >= FEWEST_REPEATS]
    kind = numbered(rows["site"], rows["n_ranks"], rows["is_portable"])
    found = [_summed(rows[own]) for own in rows_by_group(kind) if len(own)]
    return sorted(found, key=lambda allreduce: -allreduce.waits.max())


def _summed(rows: Array) -> RecordedAllreduce:
    repeats = int(rows["count"].max())
    own_ns = min(repeats * float(rows["quick_ns"].min()), float(rows["ns"].max()))
    return RecordedAllreduce(
        site=int(rows["site"][0]),
        n_ranks=int(rows["n_ranks"][0]),
        is_portable=bool(rows["is_portable"][0]),
        repeats=repeats,
        bytes=float(rows["bytes"].sum() / rows["count"].sum()),
        first_s=float(np.median(rows["first_ns"])) / 1e9,
        last_s=float(np.median(rows["last_ns"])) / 1e9,
        ranks=rows["rank"],
        waits=rows["ns"] / 1e9,
        own_s=own_ns / 1e9,
    )
