"""Groups the rows of a table that is held as columns."""

import numpy as np

from .._util.arrays import Array


def is_first_of_run(*columns: Array) -> Array:
    """Whether each row differs from the one before it: [4, 4, 7] gives [True, False, True]."""
    is_first = np.zeros(len(columns[0]), bool)
    is_first[:1] = True
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    return is_first


def latest_marked(is_marked: Array) -> Array:
    """For each row, the latest marked one up to it: [True, False, True] gives [0, 0, 2]."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), 0))


def in_order_of(*columns: Array) -> Array:
    """The order that sorts the rows by the first column, then by the second, and so on."""
    return np.lexsort(columns[::-1])


def numbered(*columns: Array) -> Array:
    """A number from 0 for each distinct row: [7, 4, 7] gives [1, 0, 1]."""
    order = in_order_of(*columns)
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_first_of_run(*(column[order] for column in columns))) - 1
    return numbers


def place_in_group(groups: Array, times: Array) -> Array:
    """Count each group's rows in order of time: [0, 0, 1] at [9, 5, 7] gives [1, 0, 0]."""
    order = in_order_of(groups, times)
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - latest_marked(is_first_of_run(groups[order]))
    return places


def rows_by_group(groups: Array) -> list[Array]:
    """The rows of each group from 0 to the highest: [2, 0, 2] gives [[1], [], [0, 2]]."""
    ends = np.cumsum(np.bincount(groups))
    return np.split(np.argsort(groups, kind="stable"), ends[:-1])


def per_group(combine: np.ufunc, groups: Array, values: Array, start: float, n: int) -> Array:
    """The least, the most or the sum of the values of each of ``n`` groups."""
    results = np.full(n, start, values.dtype)
    combine.at(results, groups, values)
    return results


def components(ones: Array, others: Array, n: int) -> Array:
    """A number for each of ``n`` things. It is the same for ``ones[k]`` and ``others[k]``."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(ones), bool), (ones, others)), (n, n))
    numbers: Array = connected_components(graph, directed=False)[1]
    return numbers.astype(np.int64)
