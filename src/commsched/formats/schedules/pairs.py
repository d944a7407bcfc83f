"""A schedule as a CSV of pairs: ``stage,a,b,a_to_b,b_to_a``."""

import re
from collections.abc import Iterator

from ...errors import InputError
from ...schedule import Schedule, by_stage
from ...schedule_json import assemble
from ..source import Source
from ..tables.cells import Table, read_table

_COLUMNS = ["stage", "a", "b", "a_to_b", "b_to_a"]
_PAIRS_PER_PIECE = 50_000


def header(table: Table) -> list[str] | None:
    lowered = (
        [re.sub(r"[ -]", "_", name.lower()) for name in heading] for heading in table.headings
    )
    return next((names for names in lowered if {*_COLUMNS} <= {*names}), None)


def read(source: Source) -> Schedule:
    table = read_table(source)
    if (names := header(table)) is None:
        raise InputError(f"a CSV of pairs needs the header {','.join(_COLUMNS)}")
    values = table.numbers({names.index(name): name for name in _COLUMNS}, len(names))
    stages = table.indices(values[:, 0], "stage", 0, 2**31)
    ends = table.indices(values[:, 1:3], "rank")
    # The file cannot show idle ranks at the end.
    n_ranks = max(source.hints.ranks or 0, int(ends.max(initial=-1)) + 1)
    return Schedule(*assemble(n_ranks, stages, *ends.T, *table.sizes(values[:, 3:]).T))


def render(schedule: Schedule) -> Iterator[str]:
    yield ",".join(_COLUMNS) + "\n"
    graph = schedule.graph
    for start in range(0, graph.n_pairs, _PAIRS_PER_PIECE):
        piece = by_stage(schedule).numbers[start : start + _PAIRS_PER_PIECE]
        columns = (schedule.pair_stages[piece], *graph.pairs[piece].T, *graph.sizes[piece].T)
        yield "".join(map("{},{},{},{},{}\n".format, *(column.tolist() for column in columns)))
