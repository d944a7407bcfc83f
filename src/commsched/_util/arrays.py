"""Checks of the numbers, names and arrays that users pass, and small tools for arrays."""

import operator
from collections.abc import Collection
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Array: TypeAlias = NDArray[Any]
Name = TypeVar("Name", bound=str)

MAX_RANKS = 20_000_000
MAX_PAIRS = 500_000_000
# Keeps every sum of whole sizes exact in 64 bits.
MAX_TOTAL_SIZE = 2**62
# No process can address a longer field, and a float64 holds every count up to this.
MAX_ROWS = 2**48
_LARGEST_EXACT_FLOAT = 2**53


def whole_number(value: Any, what: str, least: int = 0, most: int | None = None) -> int:
    """Return ``value`` as an int from ``least`` to ``most``."""
    try:
        number = operator.index(value)
    except TypeError:
        if not (isinstance(value, float | np.floating) and float(value).is_integer()):
            raise InputError(f"{what} must be a whole number, not {value!r}") from None
        number = int(value)
    if number < least:
        raise InputError(f"{what} must be {least} or more, not {number}")
    if most is not None and number > most:
        raise InputError(f"{what} is {number:,}, over the limit of {most:,}")
    return number


def row_count(value: Any, what: str) -> int:
    """Return ``value`` as a number of one rank's rows or items."""
    return whole_number(value, what, most=MAX_ROWS)


def true_or_false(value: Any, what: str) -> bool:
    """Return ``value`` as a bool. Python would take ``"false"`` and ``[False]`` for true."""
    if value is not None and (np.ndim(value) or np.asarray(value).dtype.kind not in "biuf"):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def check_rank_count(n_ranks: Any) -> int:
    """Refuse a rank count over the limit, before anything of that size is allocated."""
    count = whole_number(n_ranks, "the number of ranks")
    if count > MAX_RANKS:
        raise InputError(f"{count:,} ranks is over the limit of {MAX_RANKS:,}")
    return count


def as_numbers(values: ArrayLike, what: str) -> Array:
    """Return ``values`` as an array of real numbers."""
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(item, int | float) for item in array.flat):
            are_whole = all(isinstance(item, int) and abs(item) < 2**63 for item in array.flat)
            array = array.astype(np.int64 if are_whole else np.float64)
    except (ValueError, OverflowError):
        raise InputError(f"{what} must be a regular array of numbers") from None
    if array.dtype == object and array.ndim == 0:
        raise InputError(f"{what} must be a list or an array, not a {type(values).__name__}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not {array.dtype} values")
    return array


def as_indices(values: ArrayLike, what: str) -> Array:
    """Return ``values`` as a flat int64 array. Negative values are left to the caller."""
    array = as_numbers(values, what)
    if array.ndim != 1:
        raise InputError(f"{what} must be a flat sequence, not of shape {array.shape}")
    if array.dtype.kind == "b":
        raise InputError(f"{what} must be whole numbers, not booleans")
    if array.dtype.kind != "i":
        wrong = ~(np.abs(array) < 2.0**63) | (array != np.floor(array))
        if wrong.any():
            raise InputError(f"{what} must be whole numbers, not {array[wrong][0]}")
    if array.dtype.kind == "f":
        n_bits = np.finfo(array.dtype).nmant + 1
        if np.abs(array).max(initial=0) > 2.0**n_bits:
            raise InputError(
                f"{what} are floats above 2**{n_bits}, which have lost digits; pass integers"
            )
    return array.astype(np.int64, copy=False)


def as_rows(values: ArrayLike, what: str) -> Array:
    """Return ``values`` as rows that a field could have. Negative ones are left to the caller."""
    rows = as_indices(values, what)
    row_count(rows.max(initial=0), f"a row in {what}")
    return rows


def first_where(mask: Array) -> int | None:
    """The flat position of the first true entry, if there is one."""
    return int(mask.argmax()) if mask.any() else None


def first_bad_size(sizes: Array) -> int | None:
    """The flat position of the first negative, infinite or NaN size."""
    return first_where(~np.isfinite(sizes) | (sizes < 0))


def looked_up(wanted: Array, labels: Array) -> tuple[Array, int | None]:
    """Return each wanted value's first place in ``labels``, and the first value that is missing.

    The latter is None if all are found. The place of a missing value means nothing.
    """
    order = np.argsort(labels, kind="stable")
    places = order.take(np.searchsorted(labels[order], wanted), mode="clip")
    missing = first_where(labels[places] != wanted)
    return places, None if missing is None else int(wanted[missing])


def canonical_sizes(sizes: Array) -> Array:
    """Valid sizes as int64 when all are whole, so 1e6 equals 1000000, else as float64."""
    with np.errstate(over="ignore"):
        total = float(sizes.sum(dtype=np.float64))
    if total > MAX_TOTAL_SIZE:
        raise InputError(f"the sizes add up to {total:.3g}, over the limit of 2**62")
    if sizes.dtype.kind != "f":
        return sizes.astype(np.int64, copy=False)
    floats = sizes.astype(np.float64, copy=False)
    whole = np.all((floats == np.floor(floats)) & (floats <= _LARGEST_EXACT_FLOAT))
    return floats.astype(np.int64) if whole else floats


def stable_order(keys: Array) -> Array:
    """A stable argsort, so that ties fall alike on every machine."""
    index_bits = len(keys).bit_length()
    if keys.dtype.kind == "i" and len(keys):
        least = int(keys.min())
        if (int(keys.max()) - least).bit_length() + index_bits < 63:
            # Sorting keys tagged with their position is several times faster than argsort. A key
            # goes in the high bits and its position in the low ones, which are kept in the end.
            tagged = keys.astype(np.int64)
            tagged -= least
            tagged <<= index_bits
            tagged |= np.arange(len(keys))
            tagged.sort()
            tagged &= (1 << index_bits) - 1
            return tagged
    return np.argsort(keys, kind="stable")


def frozen(array: Array) -> Array:
    """Make ``array`` read-only, since figures are cached from it."""
    array.flags.writeable = False
    return array


def real_number(value: Any, what: str, *, may_be_zero: bool = False) -> float:
    """Return ``value`` as a finite float above zero, or with ``may_be_zero`` from zero up."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{what} must be a number, not {value!r}")
    # Both comparisons are false for NaN.
    is_in_range = 0 <= value < 1e300
    if not is_in_range or (value == 0 and not may_be_zero):
        limit = "0 or more" if may_be_zero else "above 0"
        raise InputError(f"{what} must be finite and {limit}, not {value}")
    return float(value)


def one_of(value: Any, choices: Collection[Name], what: str) -> Name:
    """Return ``value`` if it is among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")
    return cast(Name, value)
