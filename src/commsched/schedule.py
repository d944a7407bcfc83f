"""A schedule: the stage in which each pair of a task graph runs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import schedule_json
from ._util import _figures
from ._util.arrays import Array, as_indices, frozen, stable_order, whole_number
from ._util.files import PathLike, decode, naming, parse_json, read_bytes, replacing
from ._util.hints import Int
from ._util.text import align, counted, figure
from .errors import InputError, ScheduleError
from .graph import TaskGraph, exact_sum, messages_of

# Between nodes, a pair waits in its stage until both ranks are ready, if a message is this long.
# A shorter one crosses a link too quickly to hold up another.
READY_BYTES = 16 * 1024
_MAX_TABLE_CELLS = 2**29
_PRINTED_RANKS = 64
_PRINTED_STAGES = 16


class Turns(NamedTuple):
    """A column for each of stage, partner, size sent and size received, with a row for each turn.

    A turn is what one rank does in one stage. Each rank's turns are in stage order.
    """

    stages: Array
    partners: Array
    sent: Array
    received: Array


class ByStage(NamedTuple):
    """A schedule's pairs in stage order: their numbers, their ranks, and where stages begin."""

    numbers: Array
    pairs: Array
    starts: Array


class Schedule:
    """An immutable sequence of stages in which no rank appears twice. No call is collective.

    ``make_schedule`` and ``read_schedule`` return one; call this to wrap an order of your own.
    ``print(schedule)`` gives the layout of Hu and Blake's Table 5.

    Parameters
    ----------
    graph : TaskGraph
    pair_stages : array_like of int
        The stage of each of ``graph.pairs``. Empty stages are dropped.
    method : str
        A name for it.

    Raises
    ------
    ScheduleError
        If a rank is twice in a stage.
    """

    def __init__(self, graph: TaskGraph, pair_stages: ArrayLike, method: str = "custom") -> None:
        stages = as_indices(pair_stages, "stages")
        if len(stages) != graph.n_pairs:
            raise ScheduleError(f"{len(stages)} stages are given for {graph.n_pairs} pairs")
        if not 0 <= stages.min(initial=0) <= stages.max(initial=0) < 2**31:
            raise ScheduleError("stages must be numbered from 0 to 2**31 - 1")
        self._graph, self._method, self._proved = graph, method, False
        self._order = stable_order(stages)
        self._ordered_pairs = graph.pairs.take(self._order, 0)
        in_order = stages.take(self._order).astype(np.int32)
        if clash := _figures.first_clash(self._ordered_pairs, in_order, graph.n_ranks):
            first, second = (tuple(self._ordered_pairs[at].tolist()) for at in clash)
            raise ScheduleError(
                f"rank {(set(first) & set(second)).pop()} is twice in stage {in_order[clash[0]]}, "
                f"in the pairs {first} and {second}"
            )
        self._stage_starts = np.flatnonzero(np.diff(in_order, prepend=np.int32(-1)))
        if len(self._stage_starts) <= stages.max(initial=-1):
            # Some stages are empty, so the others are numbered anew.
            stages = np.searchsorted(in_order[self._stage_starts], stages)
        self._pair_stages = frozen(stages.astype(np.int32))

    @property
    def graph(self) -> TaskGraph:
        """The task graph that was scheduled."""
        return self._graph

    @property
    def pair_stages(self) -> Array:
        """The stage of each of ``graph.pairs``. Read-only."""
        return self._pair_stages

    @property
    def method(self) -> str:
        """The name of the method that made the schedule."""
        return self._method

    @cached_property
    def n_ranks(self) -> int:
        """The number of ranks."""
        return self.graph.n_ranks

    @cached_property
    def n_stages(self) -> int:
        """The number of stages."""
        return len(self._stage_starts)

    @cached_property
    def stage_costs(self) -> Array:
        """The heaviest weight of each stage. Read-only."""
        return frozen(stage_maxima(self, self.graph.weights))

    @cached_property
    def cost(self) -> float:
        """The sum of ``stage_costs``: the time taken with a barrier after each stage."""
        return exact_sum(self.stage_costs)

    @cached_property
    def makespan(self) -> float:
        """The time taken without barriers, each pair starting once both its ranks are free."""
        finish: float = finish_times(self, self.graph.weights).max(initial=0).item()
        # With fractional sizes, rounding alone could put it outside these.
        return min(max(finish, self.load_bound), self.cost)

    @cached_property
    def lower_bound(self) -> float:
        """No schedule of this graph costs less."""
        return self.graph.lower_bound

    @cached_property
    def load_bound(self) -> float:
        """No schedule of this graph has a smaller makespan."""
        return self.graph.load_bound

    @cached_property
    def optimal(self) -> bool:
        """Whether the cost is proved least, by the lower bound or by ``exact``."""
        return self._proved or self.cost == self.lower_bound

    @cached_property
    def table(self) -> Array:
        """Each rank's partner in each stage, -1 when idle. Read-only, built on demand."""
        if self.n_ranks * self.n_stages > _MAX_TABLE_CELLS:
            raise InputError(
                f"a table of {self.n_ranks:,} ranks by {self.n_stages:,} stages is over the "
                f"limit of {_MAX_TABLE_CELLS:,} cells; use partners(rank)"
            )
        a, b = self.graph.pairs.T
        table = np.full((self.n_ranks, self.n_stages), -1, np.int32)
        table[a, self.pair_stages], table[b, self.pair_stages] = b, a
        return frozen(table)

    def partners(self, rank: Int) -> list[int]:
        """List one rank's partners.

        Parameters
        ----------
        rank : int

        Returns
        -------
        list of int
            In stage order, with idle stages left out.

        Raises
        ------
        InputError
            If there is no such rank.
        """
        partners: list[int] = self._row(rank).partners.tolist()
        return partners

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON. ``write_schedule`` has other formats.

        Parameters
        ----------
        path : str or path-like

        Raises
        ------
        OSError
            If it cannot be written. An existing file is then left as it was.
        """
        with replacing(path) as stream:
            for piece in json_pieces(self):
                stream.write(piece.encode())

    @classmethod
    def load(cls, path: PathLike) -> Schedule:
        """Read a JSON schedule, check its stages and recompute its figures.

        Parameters
        ----------
        path : str or path-like

        Returns
        -------
        Schedule

        Raises
        ------
        InputError
            If the file cannot be read, is no schedule, or is from a later release.
        ScheduleError
            If a rank is twice in a stage, or a pair is repeated.
        """
        with naming(path):
            return schedule_from_document(parse_json(decode(read_bytes(path))))

    @cached_property
    def _all_turns(self) -> tuple[Array, Turns]:
        ranks = self._ordered_pairs.ravel()
        by_rank = stable_order(ranks)
        # Flattened, pair p has the cells 2p and 2p + 1, one for each of its ranks. So `>> 1` gives
        # a cell's pair, `& 1` its side, and `^ 1` the partner's cell.
        cells = 2 * self._order[by_rank >> 1] + (by_rank & 1)
        sizes, ends = self.graph.sizes.ravel(), self.graph.pairs.ravel()
        starts = np.r_[0, np.cumsum(np.bincount(ranks, minlength=self.n_ranks))]
        stages = self.pair_stages[cells >> 1]
        return starts, Turns(stages, ends[cells ^ 1], sizes[cells], sizes[cells ^ 1])

    def _row(self, rank: Int) -> Turns:
        rank = whole_number(rank, "the rank")
        if rank >= self.n_ranks:
            raise InputError(f"there is no rank {rank}: ranks run from 0 to {self.n_ranks - 1}")
        starts, rows = self._all_turns
        return Turns(*(column[starts[rank] : starts[rank + 1]] for column in rows))

    def _printed_ranks(self) -> range:
        return range(min(self.n_ranks, _PRINTED_RANKS))

    def __str__(self) -> str:
        n_shown = min(self.n_stages, _PRINTED_STAGES)
        lines = [["rank", *(f"stage {stage}" for stage in range(n_shown))]]
        for rank in self._printed_ranks():
            cells = ["-"] * n_shown
            for stage, partner, *sizes in zip(*(c[:n_shown] for c in self._row(rank)), strict=True):
                if stage < n_shown:
                    cells[stage] = f"{partner} ({figure(max(sizes))})"
            lines.append([str(rank), *cells])
        lines.append(["max", *map(figure, self.stage_costs[:n_shown])])
        text = align(lines)
        if len(lines) - 2 < self.n_ranks or n_shown < self.n_stages:
            text += (
                f"\n({len(lines) - 2} of {self.n_ranks} ranks "
                f"and {n_shown} of {self.n_stages} stages shown)"
            )
        return f"{text}\n{summary_of(self)}"

    def __repr__(self) -> str:
        return f"<Schedule by {summary_of(self)}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        return self.graph == other.graph and np.array_equal(self.pair_stages, other.pair_stages)

    def __hash__(self) -> int:
        return hash((self.n_ranks, self.n_stages, self.cost))


def schedule_from_document(document: Any) -> Schedule:
    """The schedule that a parsed JSON file describes."""
    graph, stages = schedule_json.parse(document)
    schedule = Schedule(graph, stages, str(document.get("method", "custom")))
    # A proof cannot be recomputed; it stands for as long as the figures it was about do.
    is_proved = (
        schedule.method == "exact"
        and document.get("optimal") is True
        and document.get("cost") == schedule.cost
        and document.get("lower_bound") == schedule.lower_bound
    )
    return with_proof(schedule, is_proved)


def with_proof(schedule: Schedule, is_proved: bool) -> Schedule:
    """Record in a new schedule whether its cost was proved least, and return it."""
    schedule._proved = is_proved
    return schedule


def totals_of(schedule: Schedule) -> dict[str, Any]:
    """The figures that head a schedule's file, by name."""
    names = "n_ranks method n_stages cost lower_bound optimal makespan load_bound"
    return {name: getattr(schedule, name) for name in names.split()}


def summary_of(schedule: Schedule) -> str:
    """The same figures, as one line of text."""
    proof = ", optimal" if schedule.optimal else ""
    return (
        f"{schedule.method}: {counted(schedule.n_ranks, 'rank')}, "
        f"{counted(schedule.n_stages, 'stage')}, "
        f"cost {figure(schedule.cost)} (lower bound {figure(schedule.lower_bound)}{proof}), "
        f"makespan {figure(schedule.makespan)} (load bound {figure(schedule.load_bound)})"
    )


def json_pieces(schedule: Schedule, **extra: Any) -> Iterator[str]:
    """The text of the JSON file, in pieces that keep a large one out of memory."""
    graph = schedule.graph
    stages = np.split(schedule._order, schedule._stage_starts[1:]) if schedule.n_stages else []
    return schedule_json.render(totals_of(schedule) | extra, graph, stages)


def by_stage(schedule: Schedule) -> ByStage:
    """The pairs, stage after stage."""
    return ByStage(schedule._order, schedule._ordered_pairs, schedule._stage_starts)


def stage_maxima(schedule: Schedule, durations: Array) -> Array:
    """The largest in each stage of ``durations``, which has one entry a pair."""
    return np.maximum.reduceat(durations.take(schedule._order), schedule._stage_starts)


def finish_times(schedule: Schedule, durations: Array) -> Array:
    """When each pair ends without barriers, in the order of ``by_stage``."""
    finishes, clocks = np.empty_like(durations), np.zeros(schedule.n_ranks, durations.dtype)
    _figures.fill_finish_times(
        schedule._ordered_pairs, durations.take(schedule._order), clocks, finishes
    )
    return finishes


def all_turns(schedule: Schedule) -> tuple[Array, Turns]:
    """Where each rank's turns begin; and all turns, rank after rank."""
    return schedule._all_turns


def turn_columns(schedule: Schedule, rank: int) -> Turns:
    """The stage, the partner and the two sizes of each turn of ``rank``."""
    return schedule._row(rank)


def check_fit(scheduled: TaskGraph, wanted: TaskGraph) -> None:
    """Raise at the first way in which a schedule's graph differs from the pattern to be run.

    The sizes may differ by one common factor, as rows do from bytes.
    """
    if scheduled.n_ranks != wanted.n_ranks:
        raise ScheduleError(
            f"the schedule is for {scheduled.n_ranks} ranks, but the pattern has {wanted.n_ranks}"
        )
    if not np.array_equal(scheduled.pairs, wanted.pairs):
        have, need = (g.pairs @ np.array([wanted.n_ranks, 1]) for g in (scheduled, wanted))
        key = np.setxor1d(have, need, assume_unique=True)[0]
        fault = "is missing from the schedule" if key in need else "is not in the pattern"
        raise ScheduleError(f"the pair {divmod(int(key), wanted.n_ranks)} {fault}")
    senders, receivers, have = messages_of(scheduled)
    need = wanted.sizes.ravel()
    both = (have > 0) & (need > 0)
    ratios = np.sort(have[both] / need[both])
    # The factor is 1 if any size agrees, or else the median, so that an error names an odd size.
    scale = 1.0 if 1 in ratios or not len(ratios) else ratios[len(ratios) // 2]
    differs = ~np.isclose(have, need * scale, rtol=1e-13, atol=0)
    if differs.any():
        at = differs.argmax()
        raise ScheduleError(
            f"rank {senders[at]} sends {figure(have[at])} to rank {receivers[at]} in the "
            f"schedule, but {figure(need[at])} in the pattern"
        )
