"""What meshio is given in place of a user's file, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..._util.arrays import Array


class Cells(NamedTuple):
    """The first fields of a ``Mesh``, before they are checked."""

    corners: Array
    n_corners: Array
    dimensions: Array
    n_vertices: int


@dataclass(frozen=True)
class Prepared:
    """One zone of a file, in a form that meshio reads rightly."""

    data: bytes
    # How many cells the file has, if that can be told without meshio.
    n_cells: int | None = None
    # Whether meshio takes just as many cells as the file states, or else fails.
    is_read_by_counts: bool = False
    # The other files that meshio will look for, by name: each one's content, or where it is.
    beside: dict[str, bytes | Path] = field(default_factory=dict)
    # A function that corrects what meshio is known to return wrongly.
    amend: Callable[[Cells], Cells] = lambda cells: cells
