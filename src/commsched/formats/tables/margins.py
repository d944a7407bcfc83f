"""The statistics in a matrix's margins, which are no ranks."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..source import Source

_SUMS = ("all", "total", "totals", "sum", "grand total")
_STATISTIC_WORD = (
    r"(?:sub)?totals?|sums?|mean|average|avg|median|m(?:ax|in)(?:imum)?|count|variance|var|range"
    r"|st(?:andard|d)?_?(?:dev(?:iation)?|err(?:or)?)?|sd|deviation|dev|percent(?:age|ile)?|\d+%|Σ"
)
# These words only say what a statistic is of, as in 'Row total' or 'Mean bytes sent'.
_OF_WHAT = r"grand|overall|rows?|col(?:umn)?s?|sent|send|rec(?:eive)?[dv]|in|out|bytes|size|of|per"
_STATISTICS: tuple[Callable[..., Any], ...] = (
    *(np.nansum, np.nanmean, np.nanmax, np.nanmin, np.nanmedian, np.nanstd),
    partial(np.nanstd, ddof=1),
)
# The figures in a margin are often rounded.
_TOLERANCE = 0.01


def is_margin(label: str) -> bool:
    """Whether the label names a statistic, as do 'Total', 'Std. dev.' and 'Avg/Max'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
    words = [w for w in re.findall(r"[^\W_]+%?", spaced) if not re.fullmatch(_OF_WHAT, w)]
    is_named = bool(words) and all(re.fullmatch(_STATISTIC_WORD, word, re.I) for word in words)
    return label.lower() in _SUMS or (is_named and words != ["st"])


def without_margins(
    source: Source, values: Array, rows: list[str], columns: list[str]
) -> tuple[Array, list[str], list[str]]:
    """A matrix and its labels, less the statistics beside it. Either list may be empty.

    A margin is known by its label; or by its figures, if it alone has no number in its label; or,
    with no such label, by being the last row and column and adding up the others.
    """
    labels, dropped = [rows, columns], []
    for by_figures in (False, True):
        for axis, own in enumerate(labels):
            if by_figures:
                found = _margins_by_figures(np.moveaxis(values, axis, 0), own)
            else:
                found = [at for at, label in enumerate(own) if is_margin(label)]
            values = np.delete(values, found, axis)
            dropped += [own[at] for at in found]
            labels[axis] = [label for at, label in enumerate(own) if at not in found]
    # A margin that is labelled as a sum leaves no doubt, so it gets no note.
    if others := [*dict.fromkeys(label for label in dropped if label.lower() not in _SUMS)]:
        source.assume(
            f"the rows or columns {', '.join(others)[:120]} are taken as statistics, and left out"
        )
    if not dropped and _ends_in_sums(values):
        source.assume("the last row and column add up the others, and are left out")
        return values[:-1, :-1], rows[:-1], columns[:-1]
    return values, labels[0], labels[1]


def _margins_by_figures(lines: Array, labels: list[str]) -> list[int]:
    """The rows or columns with no number in their label that are a statistic of the rest."""
    odd = _unnumbered(labels)
    return [at for at in odd if summarises(lines[at], np.delete(lines, odd, 0))]


def _unnumbered(labels: list[str]) -> list[int]:
    """The places of the labels with no number, if three or more others share a numbered form."""
    forms = Counter(re.sub(r"\d+", "0", label) for label in labels if re.search(r"\d", label))
    odd = [at for at, label in enumerate(labels) if not re.search(r"\d", label)]
    return odd if len(forms) == 1 and forms.total() > 2 else []


def summarises(row: Array, rows: Array) -> bool:
    """Whether each entry of ``row`` is one and the same statistic of its column of ``rows``."""
    if not row.any() or not rows.any():
        return False
    # A spreadsheet leaves empty cells out of its statistics; other programs count them as 0.
    for cells in (rows.astype(np.float64), np.where(rows == 0, np.nan, rows)):
        for statistic in _STATISTICS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # for a column with no entry
                figures = np.nan_to_num(statistic(cells, axis=0))
            if np.allclose(row, figures, _TOLERANCE, _TOLERANCE * row.max() / 10):
                return True
    return False


def _ends_in_sums(values: Array) -> bool:
    """Whether the last row and column of a square are the sums of the others."""
    n_rows, n_columns = values.shape
    if n_rows != n_columns or n_rows < 3 or not values[-1, -1]:
        return False
    return bool(
        np.allclose(values[-1], values[:-1].sum(axis=0))
        and np.allclose(values[:, -1], values[:, :-1].sum(axis=1))
    )
