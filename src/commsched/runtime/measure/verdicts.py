"""What ``report`` and ``bench`` say of a prediction, and of a difference between two times."""

from collections.abc import Sequence
from dataclasses import replace

from ..._text import duration
from ...cost import CostModel
from ..execute.engine import Engine
from .choice import predict

# A prediction is meant to hold to a tenth.
_WIDEST_GOOD_RANGE = 0.1


def predicted_range(
    engine: Engine, model: CostModel, row_bytes: int
) -> tuple[float, tuple[float, float]]:
    """The prediction for a forward exchange, and the range that the fit allows. Collective."""
    mode, setup = engine.modes.choose(row_bytes), engine.setup
    seconds = slowest = predict(setup, mode, model, [row_bytes], engine.modes)[0]
    if model.delay:
        slowest = predict(setup, mode, _delayed(model, model.delay), [row_bytes], engine.modes)[0]
    return seconds, (seconds / (1 + model.spread), slowest * (1 + model.spread))


def _delayed(model: CostModel, delay: float) -> CostModel:
    """The model in which every message also waits for a core."""
    gap = model.gap * (1 + delay / (model.latency or delay))
    local = model.local and replace(model.local, latency=model.local.latency + delay)
    return replace(model, latency=model.latency + delay, gap=gap, local=local)


def is_poor(seconds: float, bounds: Sequence[float]) -> bool:
    """Whether the range is wider than a tenth either way would be."""
    return bounds[1] - bounds[0] > 2 * _WIDEST_GOOD_RANGE * seconds


def why_poor(model: CostModel) -> str:
    if model.spread > _WIDEST_GOOD_RANGE / 2:
        return f"The fit is poor: its own timings varied by {model.spread:.0%} either way."
    return (
        f"The fit is poor for messages this small: each also waited about {duration(model.delay)} "
        "for a busy core, which is no fault of the links."
    )


def span(bounds: Sequence[float]) -> str:
    return " to ".join(map(duration, bounds))


def are_level(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two ranges between quartiles meet."""
    return first[0] <= second[1] and second[0] <= first[1]


def saving(seconds: float, all_at_once: float, *, is_level: bool) -> str:
    share = 1 - seconds / all_at_once
    verdict = f"{'saves' if share >= 0 else 'loses'} {abs(share):.0%}"
    times = f"{duration(seconds)} against {duration(all_at_once)}, as measured"
    if is_level:
        return f"It is level, within the spread, and has no edge over plain all-at-once: {times}."
    return f"It {verdict} over plain all-at-once: {times}."
