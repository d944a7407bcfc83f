"""Who talks to whom, as a matrix."""

import math

import numpy as np

from .._util.files import PathLike
from ..graph import TaskGraph
from .canvas import new_canvas, save

_MOST_CELLS = 512


def draw_traffic(graph: TaskGraph, title: str, path: PathLike) -> None:
    """The bytes that each rank sends to each. Of many ranks, neighbouring ones share a cell."""
    # This comes before the imports, since it says how to install matplotlib if that is missing.
    canvas = new_canvas(7, 6.2)
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    per_cell = math.ceil(graph.n_ranks / _MOST_CELLS)
    n_cells, ends = math.ceil(graph.n_ranks / per_cell), graph.pairs // per_cell
    cells = np.zeros((n_cells, n_cells))
    np.add.at(cells, (ends, ends[:, ::-1]), graph.sizes)
    # A logarithmic scale needs two ends that are positive and apart, even if all cells are alike.
    most = max(cells.max(), 2)
    least = min(cells[cells > 0].min(initial=most), most / 2)
    norm, edge = LogNorm(least, most), n_cells * per_cell - 0.5
    axes = canvas.subplots()
    image = axes.imshow(
        np.ma.masked_equal(cells, 0),
        "viridis_r",
        norm,
        interpolation="nearest",
        extent=(-0.5, edge, edge, -0.5),
    )
    label = f"bytes, between groups of {per_cell} ranks" if per_cell > 1 else "bytes"
    canvas.colorbar(image, label=label)
    axes.set(xlabel="receiver", ylabel="sender")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(title, parse_math=False, loc="left")
    save(canvas, path)
