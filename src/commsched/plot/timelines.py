"""Two schedules side by side, as what each rank does over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.files import PathLike
from .._util.text import figure
from ..schedule import Schedule, by_stage, finish_times
from .canvas import BLUE, new_canvas, save

_WAITING = "#f5c4a1"
# A schedule that is this many times shorter than the other gets a time axis of its own.
_STRETCH_FROM = 5
_MOST_OUTLINED_RANKS = 64
_MOST_LABELLED_RANKS = 32
_MOST_VECTOR_BARS = 5000
# A bar has room for its partner's number if it takes this share of the axis.
_LEAST_LABELLED_SHARE = 0.028


def draw_timelines(schedules: Sequence[tuple[str, Schedule]], path: PathLike) -> None:
    """Each rank's timeline without barriers, in each of the named schedules."""
    n_ranks = max(schedule.n_ranks for _, schedule in schedules)
    canvas = new_canvas(11, float(np.clip(1.8 + 0.2 * n_ranks, 3, 8.5)))
    end = max(schedule.makespan for _, schedule in schedules) or 1
    panels = canvas.subplots(1, len(schedules), sharey=True)
    for axes, (name, schedule) in zip(panels, schedules, strict=True):
        # On one scale, a schedule that is far shorter would be a sliver.
        own_end = schedule.makespan if 0 < _STRETCH_FROM * schedule.makespan < end else end
        _timeline(axes, schedule, name, own_end)
        axes.set_xlim(0, 1.02 * own_end)
        if own_end < end:
            axes.set_xlabel(f"time, on an axis stretched {end / own_end:.0f} times", weight="bold")
    panels[0].set(ylabel="rank", ylim=(max(n_ranks, 1) - 0.5, -0.5))
    if n_ranks <= _MOST_LABELLED_RANKS:
        panels[0].set_yticks(range(n_ranks))
    canvas.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    save(canvas, path)


def _timeline(axes: Any, schedule: Schedule, name: str, axis_end: float) -> None:
    graph, (numbers, pairs, _) = schedule.graph, by_stage(schedule)
    ends = np.repeat(finish_times(schedule, graph.weights), 2).astype(float)
    starts = ends - np.repeat(graph.weights[numbers], 2)
    ranks, partners = pairs.ravel(), pairs[:, ::-1].ravel()
    done = np.zeros(graph.n_ranks)
    np.maximum.at(done, ranks, ends)
    few = graph.n_ranks <= _MOST_OUTLINED_RANKS
    # Each rank gets one long bar of waiting, over which its exchanges are drawn.
    zeros = np.zeros_like(done)
    _bars(axes, np.arange(graph.n_ranks), zeros, done, few, _WAITING, "waiting for a partner")
    _bars(axes, ranks, starts, ends, few, BLUE, "exchanging")
    if graph.n_ranks <= _MOST_LABELLED_RANKS:
        axes.collections[-1].set_label("exchanging, with the rank shown")
        for at in np.flatnonzero(ends - starts > _LEAST_LABELLED_SHARE * axis_end):
            middle = (starts[at] + ends[at]) / 2
            axes.text(
                middle,
                ranks[at],
                partners[at],
                ha="center",
                va="center_baseline",
                color="white",
                size=7,
            )
    axes.axvline(
        graph.load_bound, color="black", ls="--", lw=1, label="load bound: none can finish earlier"
    )
    waiting = 1 - (ends - starts).sum() / done.sum() if graph.n_pairs else 0
    title = f"{name}: ends at {figure(schedule.makespan)}, {max(waiting, 0):.0%} waiting"
    axes.set_title(title, parse_math=False, loc="left")
    axes.set_xlabel("time, in units of message size")
    axes.spines[["top", "right"]].set_visible(False)


def _bars(
    axes: Any, rows: Array, starts: Array, ends: Array, few: bool, colour: str, label: str
) -> None:
    from matplotlib.collections import PolyCollection

    half = 0.4 if few else 0.5
    top, bottom = rows - half, rows + half
    corners = np.array([[starts, top], [ends, top], [ends, bottom], [starts, bottom]])
    bars = PolyCollection(
        list(corners.transpose(2, 0, 1)),
        facecolors=colour,
        edgecolors="white",
        linewidths=0.5 if few else 0,
        antialiaseds=few,
        label=label,
        rasterized=len(rows) > _MOST_VECTOR_BARS,
    )
    axes.add_collection(bars, autolim=False)
