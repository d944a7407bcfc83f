"""The result of ``report``: its figures, and how it prints them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..._util.text import align, duration, memory
from ...prediction.model import CostModel
from ..plan.modes import Mode
from .verdicts import QUEUES_OVERFLOW, is_poor, saving, span, why_poor

OVERSUBSCRIBED = (
    "Ranks outnumber cores, so unless slow links set these times, they reflect the operating "
    "system and are not a test of the prediction."
)


@dataclass(frozen=True)
class Report:
    """What ``report()`` returns, the same on every rank. Print it for a table.

    Times are seconds at the slowest rank, for the latest call, which had rows of ``row_bytes``.
    In a combined halo that is the mean over all its fields' rows.

    Attributes
    ----------
    mode, method, node_aware, row_bytes, model
        What was run, and what predicted it.
    predicted_s, measured_s : float
        For the whole call, packing included.
    stage_predicted_s, stage_measured_s : tuple of float
        For the messages of each stage of the ranks' schedule, with a barrier before each.
    live_s : float or None
        With ``timing=True``, the mean of all the program's exchanges since set-up or ``tune``.
    n_live : int
        How many those were.
    scratch_bytes : int
        What the rank with most now holds.
    shared_bytes : int
        The shared memory that the node with most now holds.
    oversubscribed : bool
        Whether some machine has more ranks than cores.
    reason : str or None
        Under ``auto``, what it chose and why.
    all_at_once_s : float or None
        If ``auto`` or ``node_aware`` is on, the measured time of plain ``nonblocking``.
    is_level : bool
        Whether that time and ``measured_s`` are too close to tell apart: their quartiles overlap.
    predicted_range_s : tuple of two floats, or None
        The least and the most that the model's fit allows for ``predicted_s``.
    advice : str or None
        How to ask for ``auto``, or give it a model, if that is predicted to be a tenth faster.
    call : str
        The call that was timed, as rank 0 made it.
    is_assumed : bool
        Whether a forward exchange of plain rows stood in, for want of a call that went well.
    n_exchanges : int
        How many exchanges the call makes: 2 for ``gather_scatter``. The stages and ``live_s``
        are of one.
    packing_s : float
        What the prediction allows for packing and unpacking, on the rank with most.
    is_worth_tuning : bool
        Whether an exchange between nodes ran so far over its prediction that ``tune`` may help.
    """

    mode: str
    method: str
    row_bytes: int
    model: CostModel
    predicted_s: float
    measured_s: float
    stage_predicted_s: tuple[float, ...]
    stage_measured_s: tuple[float, ...]
    live_s: float | None
    n_live: int
    scratch_bytes: int
    oversubscribed: bool
    node_aware: bool = False
    shared_bytes: int = 0
    reason: str | None = None
    all_at_once_s: float | None = None
    is_level: bool = False
    predicted_range_s: tuple[float, float] | None = None
    advice: str | None = None
    call: str = ""
    is_assumed: bool = False
    n_exchanges: int = 1
    packing_s: float = 0.0
    is_worth_tuning: bool = False

    def __str__(self) -> str:
        mode = Mode(self.mode, self.node_aware)
        heading = f"{self.method} schedule, {mode}, rows of {self.row_bytes} bytes"
        lines = [
            heading,
            self._table(),
            *self._what_was_timed(),
            *self._verdicts(),
            *self._model_and_machine(),
        ]
        return "\n".join(lines)

    def _table(self) -> str:
        stages = zip(self.stage_predicted_s, self.stage_measured_s, strict=True)
        rows = [(f"stage {stage}", *times) for stage, times in enumerate(stages)]
        rows.append(("all, with barriers", sum(self.stage_predicted_s), sum(self.stage_measured_s)))
        rows.append((f"all, {Mode(self.mode, self.node_aware)}", self.predicted_s, self.measured_s))
        if self.live_s is not None:
            one_exchange = self.predicted_s / self.n_exchanges
            rows.append((f"live, mean of {self.n_live}", one_exchange, self.live_s))
        cells = [["", "predicted", "measured", "ratio"]]
        for name, predicted, measured in rows:
            ratio = f"{measured / predicted:.2f}" if predicted else "-"
            cells.append([name, duration(predicted), duration(measured), ratio])
        return align(cells)

    def _what_was_timed(self) -> Iterator[str]:
        if self.call and self.is_assumed:
            yield f"assumed: {self.call}, contiguous. To time your own call, make it first."
        elif self.call:
            yield f"timed: the latest call, {self.call}"
        if self.stage_measured_s:
            stages = "stages: the schedule's messages alone, sent from Python with no packing"
            if self.n_exchanges > 1:
                stages += f", for one of the call's {self.n_exchanges} exchanges"
            yield stages
        if self.packing_s:
            yield f"packing: {duration(self.packing_s)} predicted, at most on a rank"

    def _verdicts(self) -> Iterator[str]:
        if self.predicted_range_s and is_poor(self.predicted_s, self.predicted_range_s):
            yield why_poor(self.model)
            yield f"The prediction's range is {span(self.predicted_range_s)}."
        if self.reason:
            yield self.reason
        if self.advice:
            yield self.advice
        if self.is_worth_tuning:
            yield f"It ran far over its prediction. {QUEUES_OVERFLOW}"
        if self.all_at_once_s:
            yield saving(self.measured_s, self.all_at_once_s, is_level=self.is_level)

    def _model_and_machine(self) -> Iterator[str]:
        yield f"model: {self.model}"
        yield f"scratch memory: {memory(self.scratch_bytes)} at most on a rank"
        if self.shared_bytes:
            yield f"shared memory: {memory(self.shared_bytes)} at most on a node"
        if self.oversubscribed:
            yield OVERSUBSCRIBED
