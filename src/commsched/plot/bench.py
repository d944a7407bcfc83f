"""The results of ``commsched bench``."""

from typing import Any

import numpy as np

from .._util.arrays import real_number
from .._util.files import PathLike
from .._util.text import duration
from ..errors import InputError
from .canvas import BLUE, new_canvas, save

_PREDICTED = "#b9c0c7"


def draw_bench(document: dict[str, Any], path: PathLike) -> None:
    """Predicted beside measured time, for each row of a ``bench --json`` document."""
    names, predicted, measured, low, high = zip(*_bench_rows(document), strict=True)
    unit, scale = ("ms", 1e3) if max(measured) >= 1e-3 else ("microseconds", 1e6)
    canvas = new_canvas(8, 1.7 + 0.45 * len(names))
    axes, rows = canvas.subplots(), np.arange(len(names))
    errors = np.abs(np.array([low, high]) - measured) * scale
    for shift, seconds, style in (
        (-0.2, predicted, {"color": _PREDICTED, "label": "predicted"}),
        (
            0.2,
            measured,
            {"color": BLUE, "label": "measured: median and quartiles", "xerr": errors},
        ),
    ):
        bars = axes.barh(rows + shift, np.array(seconds) * scale, 0.38, **style)
        axes.bar_label(bars, [duration(value) for value in seconds], padding=4, size=8)
    axes.set_yticks(rows, names, parse_math=False)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlabel(f"time for one exchange ({unit})")
    axes.spines[["top", "right"]].set_visible(False)
    title = f"{str(document.get('input', 'bench'))[-50:]} on {document.get('n_ranks', '?')} ranks"
    # Earlier releases did not save this key.
    on_one_crowded_node = document.get("oversubscribed") and document.get("n_nodes") == 1
    if document.get("cores_set_times", on_one_crowded_node):
        title += "\nranks outnumber cores: the times reflect the operating system"
    axes.set_title(title, parse_math=False, loc="left")
    canvas.legend(loc="outside lower center", ncols=2, frameon=False)
    save(canvas, path)


def _bench_rows(document: dict[str, Any]) -> list[tuple[Any, ...]]:
    results, rows = document["results"], []
    if not (isinstance(results, list) and results and all(isinstance(r, dict) for r in results)):
        raise InputError('"results" must be a list with an object for each contender')
    for result in results:
        name = str(result.get("name"))[:40]
        quartiles = result.get("quartiles_s")
        if not (isinstance(quartiles, list) and len(quartiles) == 2):
            quartiles = [result.get("measured_s")] * 2
        given = [(key, result.get(key)) for key in ("predicted_s", "measured_s")]
        given += [("quartiles_s", quartile) for quartile in quartiles]
        times = [real_number(value, f"{key} of {name}", may_be_zero=True) for key, value in given]
        rows.append((name, *times))
    return rows
