"""The verdicts that both ``report`` and ``bench`` give on their figures, and their wording."""

from collections.abc import Sequence

from ..._util.text import duration
from ...prediction.model import CostModel

QUEUES_OVERFLOW = (
    "The likely cause is that switch queues overflow, so packets are dropped and sent again.\n"
    "Stages avoid that. auto does not look for it, but tune() takes them where they are faster."
)
# A prediction is meant to be right to within a tenth.
_WIDEST_GOOD_RANGE = 0.1
_FAR_OVER = 1.5
_LATENCIES_IN_A_LARGE_EXCHANGE = 40


def is_large(seconds: float, latency: float) -> bool:
    """Whether an exchange of that length is mostly bytes on a link, and not waits between them."""
    return seconds > _LATENCIES_IN_A_LARGE_EXCHANGE * latency


def queues_overflow(predicted: float, quartiles: Sequence[float], latency: float) -> bool:
    """Whether an all-at-once exchange between nodes ran so late that packets must have been lost.

    Only large exchanges count: small messages that run late show busy cores instead.
    """
    _, upper_quartile = quartiles
    return upper_quartile > _FAR_OVER * predicted and is_large(predicted, latency)


def is_poor(seconds: float, bounds: Sequence[float]) -> bool:
    """Whether the range is wider than a tenth either way would be."""
    least, most = bounds
    return most - least > 2 * _WIDEST_GOOD_RANGE * seconds


def why_poor(model: CostModel) -> str:
    """Name the cause of a wide range: the fit's own spread, or else the wait for a core."""
    if model.spread > _WIDEST_GOOD_RANGE / 2:
        return (
            f"The fit is poor: its own timings varied by {model.spread:.0%} either way. "
            "Idle cores give a better one."
        )
    return (
        f"The fit is poor for messages this small: each also waited about {duration(model.delay)} "
        "for a busy core, which is no fault of the links."
    )


def span(bounds: Sequence[float]) -> str:
    return " to ".join(map(duration, bounds))


def saving(seconds: float, all_at_once: float, *, is_level: bool) -> str:
    """Compare a measured time with that of sending everything at once."""
    share = 1 - seconds / all_at_once
    verdict = f"{'saves' if share >= 0 else 'loses'} {abs(share):.0%}"
    times = f"{duration(seconds)} against {duration(all_at_once)}, as measured"
    if is_level:
        return f"It is level, within the spread, and has no edge over plain all-at-once: {times}."
    return f"It {verdict} over plain all-at-once: {times}."
