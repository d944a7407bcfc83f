"""The keyword arguments that ``Exchange`` and ``Halo`` share, and their checks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict, get_args

import numpy as np
from mpi4py import MPI

from ..._util.arrays import one_of, real_number, true_or_false, whole_number
from ..._util.files import PathLike
from ..._util.hints import Int, MethodName, ModeName, Real
from ...errors import InputError
from ...methods import method_name
from ...prediction.model import CostModel
from ...schedule import Schedule
from .collectives import Group

MODES: tuple[ModeName, ...] = get_args(ModeName)


class Keywords(TypedDict, total=False):
    mode: ModeName
    method: MethodName
    seed: Int
    effort: Real
    schedule: Schedule | PathLike | None
    model: CostModel | None
    ready: bool | None
    timeout: Real | None
    timing: bool
    node_aware: bool | None
    padded: bool


@dataclass(frozen=True)
class Options:
    mode: str = "staged"
    method: MethodName = "refine"
    seed: int = 0
    effort: float = 1.0
    schedule: Schedule | PathLike | None = None
    model: CostModel | None = None
    ready: bool | None = None
    timeout: float | None = None
    timing: bool = False
    node_aware: bool | None = None
    padded: bool = False

    @property
    def may_use_nodes(self) -> bool:
        return self.mode == "auto" if self.node_aware is None else self.node_aware


def agreed_options(group: Group, keywords: Mapping[str, Any], **more: Any) -> Options:
    """Check ``keywords``, and that the ranks agree where they must, and on ``more``. Collective."""
    options = _checked(keywords)
    shared = {
        name: getattr(options, name)
        for name in ("mode", "method", "seed", "effort", "ready", "model", "node_aware")
    }
    group.require_same(shared | more)
    return options


def _checked(keywords: Mapping[str, Any]) -> Options:
    for name in keywords:
        one_of(name, [field.name for field in fields(Options)], "argument")
    given = Options(**keywords)
    if not isinstance(given.schedule, Schedule | str | os.PathLike | None):
        raise InputError(
            f"schedule must be a Schedule or a path, not {type(given.schedule).__name__}"
        )
    if not isinstance(given.model, CostModel | None):
        raise InputError(
            f"model must be a CostModel, not {type(given.model).__name__}; "
            "calibrate(comm) measures one, and CostModel.load(path) reads one"
        )
    node_aware = switch(given.node_aware, "node_aware")
    if node_aware and given.mode == "collective":
        raise InputError("node_aware=True needs the mode staged, nonblocking or auto")
    return replace(
        given,
        mode=one_of(given.mode, MODES, "mode"),
        method=method_name(given.method),
        seed=whole_number(given.seed, "the seed"),
        effort=real_number(given.effort, "the effort", may_be_zero=True),
        ready=switch(given.ready, "ready"),
        node_aware=node_aware if given.mode == "auto" else bool(node_aware),
        timeout=None if given.timeout is None else real_number(given.timeout, "the timeout"),
        timing=true_or_false(given.timing, "timing"),
        padded=true_or_false(given.padded, "padded"),
    )


def switch(value: Any, what: str) -> bool | None:
    """Check an option that is True, False, or None for its default."""
    if np.ndim(value) or value not in (None, True, False):
        raise InputError(f"{what} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)


def checked_sizes(sizes: Any, n_ranks: int) -> dict[int, float]:
    return {
        neighbour: real_number(size, f"the size for rank {neighbour}", may_be_zero=True)
        for neighbour, size in by_neighbour(sizes, n_ranks, "sizes").items()
    }


def without_proc_null(mapping: Any) -> Any:
    if not isinstance(mapping, Mapping):
        return mapping
    return {rank: value for rank, value in mapping.items() if rank != MPI.PROC_NULL}


def by_neighbour(mapping: Any, n_ranks: int, what: str) -> dict[int, Any]:
    """Check that the keys of ``mapping`` are ranks, and return it in their rising order."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{what} must be a mapping by neighbour, not a {type(mapping).__name__}")
    checked = {}
    for key, value in mapping.items():
        neighbour = whole_number(key, f"a neighbour in {what}")
        if neighbour >= n_ranks:
            raise InputError(
                f"{what} names the neighbour {neighbour}, but ranks run from 0 to {n_ranks - 1}"
            )
        checked[neighbour] = value
    return dict(sorted(checked.items()))
