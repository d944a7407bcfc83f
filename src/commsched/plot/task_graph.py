"""The task graph, with its pairs coloured by stage and labelled by size."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.files import PathLike
from .._util.text import counted, figure
from ..errors import InputError
from ..schedule import Schedule
from .canvas import new_canvas, save
from .layout import label_positions, vertex_positions

# Okabe and Ito's colours, which colour-blind readers can tell apart. Yellow is too pale for a line.
_COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000"
_STYLES = list(product(("solid", "dashed", "dotted"), _COLOURS))
_MOST_RANKS, _MOST_PAIRS = 64, 120
# A panel's width, in labels, grows with the square root of its pairs, so that all labels have room.
_LABELS_PER_ROOT, _INCHES_PER_DIGIT, _LEAST_INCHES = 3.5, 0.085, 5.0


def draw_task_graphs(schedules: Sequence[tuple[str, Schedule]], path: PathLike) -> None:
    """A panel for each of the named schedules. A rank has the same place in all."""
    for name, schedule in schedules:
        _require_legible(name, schedule)
    all_pairs = np.unique(np.vstack([schedule.graph.pairs for _, schedule in schedules]), axis=0)
    ranks = np.unique(all_pairs)
    points = vertex_positions(np.searchsorted(ranks, all_pairs), len(ranks))
    extent = np.ptp(points, axis=0) + 0.6
    n_digits = max(len(figure(size)) for _, each in schedules for size in each.graph.weights)
    label_inches = _INCHES_PER_DIGIT * (n_digits + 2)
    width = max(_LEAST_INCHES, _LABELS_PER_ROOT * label_inches * len(all_pairs) ** 0.5)
    inches_per_unit = width / extent.max()
    height = inches_per_unit * extent[1]
    n_legend_rows = -(-max(schedule.n_stages for _, schedule in schedules) // 3)
    canvas = new_canvas(width * len(schedules), height + 0.8 + 0.22 * n_legend_rows)
    panels = canvas.subplots(1, len(schedules), squeeze=False)[0]
    for axes, (name, schedule) in zip(panels, schedules, strict=True):
        edges = np.searchsorted(ranks, schedule.graph.pairs)
        labels = label_positions(points, edges, label_inches / inches_per_unit)
        _draw_pairs(axes, schedule, points[edges], labels)
        is_there = ranks < schedule.n_ranks
        _draw_ranks(axes, ranks[is_there], points[is_there])
        stages = counted(schedule.n_stages, "stage")
        axes.set_title(f"{name}: {stages}, cost {figure(schedule.cost)}", parse_math=False)
        low = points.min(axis=0) - 0.3
        axes.set(xlim=(low[0], low[0] + extent[0]), ylim=(low[1], low[1] + extent[1]), aspect=1)
        axes.set_axis_off()
    save(canvas, path)


def _require_legible(name: str, schedule: Schedule) -> None:
    n_pairs, n_ranks = schedule.graph.n_pairs, len(np.unique(schedule.graph.pairs))
    if not n_pairs:
        raise InputError(f"{name} has no pairs, so there is no graph to draw")
    if n_ranks > _MOST_RANKS or n_pairs > _MOST_PAIRS or schedule.n_stages > len(_STYLES):
        raise InputError(
            f"{name} has {n_ranks:,} ranks that exchange, {n_pairs:,} pairs and "
            f"{counted(schedule.n_stages, 'stage')}, but a graph can be read only up to "
            f"{_MOST_RANKS}, {_MOST_PAIRS} and {len(_STYLES)}; leave out --graph to draw each "
            "rank's timeline instead"
        )


def _draw_pairs(axes: Any, schedule: Schedule, lines: Array, labels: Array) -> None:
    from matplotlib.collections import LineCollection

    for stage, cost in enumerate(schedule.stage_costs):
        style, colour = _STYLES[stage]
        name = f"stage {stage}: up to {figure(cost)}"
        own = list(lines[schedule.pair_stages == stage])
        axes.add_collection(LineCollection(own, colors=colour, linestyles=style, lw=2, label=name))
    behind = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0}
    for (x, y), weight in zip(labels, schedule.graph.weights, strict=True):
        axes.text(x, y, figure(weight), ha="center", va="center", size=9, bbox=behind)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=8)


def _draw_ranks(axes: Any, ranks: Array, points: Array) -> None:
    ring = {"boxstyle": "circle,pad=0.25", "facecolor": "#e8ecf0", "edgecolor": "#444444"}
    for rank, (x, y) in zip(ranks.tolist(), points, strict=True):
        # Spaces make the ring of one digit as large as that of two.
        name = f" {rank} " if rank < 10 else str(rank)
        axes.text(x, y, name, ha="center", va="center", size=9, weight="bold", bbox=ring)
