"""A schedule as plain integers, for ``fscanf`` and Fortran's ``read(*,*)``.

The first line is ``n_ranks n_stages n_rows``. Each row is ``rank stage partner send recv``,
sorted by rank and then by stage, so a rank runs its own rows in the order it meets them.
"""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import MAX_RANKS
from ...errors import InputError, ScheduleError
from ...schedule import Schedule, all_turns
from ...schedule_json import assemble
from ..source import Source
from ..tables.cells import Table, read_table

_ROWS_PER_PIECE = 50_000


def resembles(table: Table) -> bool:
    if not table.rows or len(first := table.cells(0)) != 3:
        return False
    if len(table.rows) == 1:
        return first[1:] == ["0", "0"] and not table.headings
    return table.delimiter in (None, "\t") and len(table.cells(1)) == 5


def read(source: Source) -> Schedule:
    table = read_table(source)
    if not table.rows:
        raise InputError("a plain table must begin with: n_ranks n_stages n_rows")
    assert table.lines is not None
    head = Table(source, table.rows[:1], table.lines, table.delimiter)
    counts = head.numbers(dict(enumerate(["rank count", "stage count", "row count"])), 3)
    head.indices(counts[:, :1], "rank count", 0, MAX_RANKS + 1)
    n_ranks, n_stages, n_rows = head.indices(counts, "count", 0, 2**31)[0].tolist()
    body = table.after(1)
    if len(body.rows) != n_rows:
        cut = ": the file is cut off" if len(body.rows) < n_rows else ""
        raise table.fault(
            -1, f"{n_rows:,} rows are declared, but there are {len(body.rows):,}{cut}"
        )
    values = body.numbers(dict(enumerate(["rank", "stage", "partner", "size", "size"])), 5)
    ranks, partners = body.indices(values[:, [0, 2]], "rank", 0, n_ranks).T
    stages = body.indices(values[:, 1], "stage", 0, n_stages)
    sent, received = body.indices(body.sizes(values[:, 3:]), "size", 0, 2**62 + 1).T

    turns = list(zip(*(c.tolist() for c in (ranks, stages, partners, sent, received)), strict=True))
    known, latest = set(turns), dict[int, int]()
    for line, (rank, stage, partner, out, back) in zip(table.lines[1:], turns, strict=True):
        if stage <= latest.get(rank, -1):
            fault = "is twice in" if stage == latest[rank] else "goes back to"
            raise ScheduleError(f"line {line}: rank {rank} {fault} stage {stage}")
        if (partner, stage, rank, back, out) not in known:
            raise ScheduleError(
                f"line {line}: rank {rank} meets rank {partner} in stage {stage}, "
                f"but rank {partner} has no row to match"
            )
        latest[rank] = stage
    low = ranks <= partners
    return Schedule(
        *assemble(n_ranks, *(c[low] for c in (stages, ranks, partners, sent, received)))
    )


def render(schedule: Schedule) -> Iterator[str]:
    if schedule.graph.sizes.dtype.kind == "f":
        raise InputError(
            "a plain table holds whole numbers, and these sizes are not whole; "
            "give them in a smaller unit, or write JSON or CSV"
        )
    starts, rows = all_turns(schedule)
    columns = (np.repeat(np.arange(schedule.n_ranks), np.diff(starts)), *rows)
    yield f"{schedule.n_ranks} {schedule.n_stages} {starts[-1]}\n"
    for start in range(0, starts[-1], _ROWS_PER_PIECE):
        piece = (column[start : start + _ROWS_PER_PIECE].tolist() for column in columns)
        yield "".join(map("{} {} {} {} {}\n".format, *piece))
