"""What all pictures share: their canvas, and how it is saved."""

from pathlib import Path
from typing import Any

from .._util.arrays import one_of
from .._util.files import PathLike, replacing
from ..errors import import_extra

BLUE = "#2b6ca3"


def picture_format(path: PathLike) -> str:
    return one_of(Path(path).suffix.lower().lstrip("."), ("png", "svg", "pdf"), "picture type")


def new_canvas(width: float, height: float) -> Any:
    module = import_extra("matplotlib.figure", "plot", "drawing")
    return module.Figure(figsize=(width, height), layout="constrained")


def save(canvas: Any, path: PathLike) -> None:
    import matplotlib

    with replacing(path) as stream, matplotlib.rc_context({"svg.fonttype": "none"}):
        canvas.savefig(stream, format=picture_format(path), dpi=150)
