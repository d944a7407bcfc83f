"""The one loop that times exchanges, for ``report``, ``tune``, ``bench`` and calibration."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ..setup.collectives import Group

# Every timing reads this, so that a test can put a clock of its own in its place.
clock: Callable[[], float] = time.perf_counter

_WARM_UPS = 2
# A sample is a run of calls. It must be much longer than the clock's jitter, and than the time of
# a barrier, by which the ranks' starts may differ.
_SHORTEST_SAMPLE_SECONDS, _BARRIERS_IN_A_SAMPLE = 0.005, 10
_MOST_CALLS = 1000


@dataclass(frozen=True, eq=False)
class Timing:
    """One action's samples, in seconds a call at the slowest rank."""

    samples: Array

    @property
    def median(self) -> float:
        return float(np.median(self.samples))

    @property
    def least(self) -> float:
        return float(self.samples.min())

    @property
    def quartiles(self) -> tuple[float, float]:
        low, high = np.percentile(self.samples, [25, 75]).tolist()
        return low, high

    @property
    def spread(self) -> float:
        """Half the range between the quartiles, divided by the median."""
        low, high = self.quartiles
        return (high - low) / 2 / self.median


def are_level(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two ranges between quartiles overlap, so that neither time is clearly shorter."""
    (first_low, first_high), (second_low, second_high) = first, second
    return first_low <= second_high and second_low <= first_high


class Stopwatch:
    """Times actions that the ranks of ``group`` take together. All its calls are collective.

    Making one runs each action, which opens connections and touches buffers. ``after`` gets an
    action's number whenever that has run, and is not timed.
    """

    def __init__(
        self,
        group: Group,
        actions: Sequence[Callable[[], object]],
        after: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._group, self._actions, self._after = group, actions, after
        barrier_seconds = self._warmed_up(partial(self._seconds_a_call, self._meet, 1))
        sample_seconds = max(_SHORTEST_SAMPLE_SECONDS, _BARRIERS_IN_A_SAMPLE * barrier_seconds)
        # How many calls of each action make one sample.
        self._n_calls: list[int] = []
        # About how long it takes to time every action once.
        self.round_seconds = 0.0
        for number in range(len(actions)):
            call_seconds = self._warmed_up(partial(self._sample, number, 1))
            call_seconds = max(call_seconds, sample_seconds / _MOST_CALLS)
            n_calls = math.ceil(sample_seconds / call_seconds)
            self._n_calls.append(n_calls)
            self.round_seconds += call_seconds * n_calls

    def time(
        self,
        repeats: int,
        among: Sequence[int] | None = None,
        progress: Callable[[int], None] = lambda _: None,
    ) -> list[Timing]:
        """Time every action, or those whose numbers are ``among``, so many times.

        They take turns in a shuffled order, so that they share any noise.
        """
        numbers = range(len(self._actions)) if among is None else among
        seconds, order = np.empty((len(numbers), repeats)), np.random.default_rng(0)
        for repeat in range(repeats):
            progress(repeat)
            for at in order.permutation(len(numbers)).tolist():
                number = numbers[at]
                if len(numbers) > 1:
                    # TCP's windows and the caches are still shaped by the action before.
                    self._sample(number, 1)
                seconds[at, repeat] = self._sample(number, self._n_calls[number])
        return list(map(Timing, self._group.maximum(seconds)))

    def _warmed_up(self, sample: Callable[[], float]) -> float:
        """The quickest of a few samples, each taken at its slowest rank."""
        own_seconds = [sample() for _ in range(_WARM_UPS)]
        return float(self._group.maximum(own_seconds).min())

    def _sample(self, number: int, n_calls: int) -> float:
        seconds = self._seconds_a_call(self._actions[number], n_calls)
        self._after(number)
        return seconds

    def _seconds_a_call(self, action: Callable[[], object], n_calls: int) -> float:
        # Ranks may sleep in the first barrier, so a second one starts them together.
        self._group.barrier()
        self._meet()
        start = clock()
        for _ in range(n_calls):
            action()
        return (clock() - start) / n_calls

    def _meet(self) -> None:
        if self._group.oversubscribed:
            # MPICH's blocking barrier may keep a core for its whole time slice.
            self._group.barrier()
        else:
            self._group.comm.Barrier()
