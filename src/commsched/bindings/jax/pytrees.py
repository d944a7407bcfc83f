"""From what users pass, such as dicts of fields and PRNG keys, to plain arrays and back."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...errors import InputError
from ...runtime.core.operations import axes_of
from ...runtime.core.structs import ALLREDUCE, FORWARD, NONE
from ...runtime.halo import Halo
from .primitive import BOTH_WAYS, ONE_WAY, call, is_combined

_NUMBER = np.number | np.bool_ | complex | float | int


def exchange(
    halo: Halo,
    fields: tuple[Any, ...],
    operation: int,
    axis: Any,
    out: Any,
    both_ways: bool = False,
) -> Any:
    """Make a call on each leaf of ``fields``, and return the results in the same structure."""
    _check_halo(halo)
    has_parts = is_combined(halo)

    def is_skipped(leaf: Any) -> bool:
        return has_parts and leaf is None

    leaves, structure = jax.tree.flatten(fields[0] if len(fields) == 1 else fields, is_skipped)
    outs = [] if out is None else jax.tree.leaves(out, is_skipped)
    axes = axes_of(axis, len(leaves), len(leaves) + len(outs))
    if has_parts:
        _check_no_dict(fields)
    for field in fields:
        _check_arrays(field, is_skipped)
    if out is not None:
        _check_arrays(out, is_skipped)
        _check_same_names(fields, out)
    _check_keys(leaves + outs, operation, axes)
    if has_parts and outs:
        _check_same_skipped(leaves, outs)

    arrays = [_as_plain_array(leaf) for leaf in leaves + outs]
    n_read = NONE if out is None else len(leaves)
    results = call(halo, arrays, BOTH_WAYS if both_ways else ONE_WAY, operation, n_read, axes)
    written = outs or leaves
    return structure.unflatten(
        _like(leaf, result) for leaf, result in zip(written, results, strict=True)
    )


def _check_no_dict(fields: tuple[Any, ...]) -> None:
    if any(isinstance(step, jax.tree_util.DictKey) for step in _steps(fields)):
        raise InputError("a combined halo takes its fields in order, and JAX sorts those of a dict")


def _check_arrays(tree: Any, is_skipped: Callable[[Any], bool]) -> None:
    # A tree with no leaves, such as an empty list, is itself what is wrong.
    for leaf in jax.tree.leaves(tree, is_skipped) or [tree]:
        if not isinstance(leaf, jax.Array | np.ndarray) and not is_skipped(leaf):
            outer, inner = type(tree).__name__, type(leaf).__name__
            found = outer if outer == inner else f"{outer} of {inner}"
            raise InputError(f"a field must be arrays, not a {found}")


def _check_same_names(fields: tuple[Any, ...], out: Any) -> None:
    if _names(out) != _names(fields):
        raise InputError(f"out has the entries {_names(out)}, but the fields have {_names(fields)}")


def _check_keys(leaves: list[Any], operation: int, axes: tuple[int, ...]) -> None:
    """A key's data has one more axis at its end, so an axis cannot count from the last."""
    for leaf, axis in zip(leaves, axes, strict=True):
        if _is_key(leaf) and (operation != FORWARD or axis < 0):
            raise InputError("PRNG keys can only go forward, with an axis of 0 or more")


def _check_same_skipped(leaves: list[Any], outs: list[Any]) -> None:
    if [leaf is None for leaf in leaves] != [leaf is None for leaf in outs]:
        raise InputError("out must have an array for each field, and None for each that is None")


def _as_plain_array(leaf: Any) -> Any:
    if leaf is None:
        return None
    return jax.random.key_data(leaf) if _is_key(leaf) else _as_jax(leaf)


def _like(leaf: Any, result: Any) -> Any:
    """Turn a result back into keys, if ``leaf`` has keys."""
    if _is_key(leaf):
        return jax.random.wrap_key_data(result, impl=jax.random.key_impl(leaf))
    return result


def _as_jax(value: Any) -> Any:
    """Unless 64 bits are enabled, JAX silently drops the high bits of numpy's integers."""
    array = jnp.asarray(value)
    if isinstance(value, np.ndarray | np.integer) and value.dtype.kind in "iu":
        limits, values = np.iinfo(array.dtype), np.asarray(value)
        if int(values.min(initial=0)) < limits.min or int(values.max(initial=0)) > limits.max:
            raise InputError(f"some integers do not fit JAX's {array.dtype}; set jax_enable_x64")
    return array


def _check_halo(halo: Any) -> None:
    if not isinstance(halo, Halo):
        raise InputError(f"the first argument must be a Halo, not a {type(halo).__name__}")


def _names(tree: Any) -> list[str]:
    """The keys and attributes that lead to each leaf. Lists and tuples may be nested in any way."""
    return [str(step) for step in _steps(tree) if not hasattr(step, "idx")]


def _steps(tree: Any) -> list[Any]:
    """Each step of each path from the root to a leaf."""
    return [step for path, _ in jax.tree.leaves_with_path(tree) for step in path]


def _is_key(array: Any) -> bool:
    return array is not None and bool(jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key))


def allreduce(halo: Halo, tree: Any, operation: int) -> Any:
    def total(leaf: Any) -> Any:
        is_numeric = isinstance(leaf, jax.Array | np.ndarray | _NUMBER)
        if not is_numeric or (isinstance(leaf, jax.Array) and _is_key(leaf)):
            raise InputError(f"allreduce takes numbers and arrays of them, not {leaf!r}")
        array = _as_jax(leaf)
        # The core combines no floats of under 4 bytes.
        is_narrow = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize < 4
        widened = array.astype("f4") if is_narrow else array
        (result,) = call(halo, [widened], ALLREDUCE, operation, n_read=NONE, axes=(0,))
        return result.astype(array.dtype) if is_narrow else result

    _check_halo(halo)
    return jax.tree.map(total, tree)
