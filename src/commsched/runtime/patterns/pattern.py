"""The pattern of a ``Halo`` or an ``Exchange``: its parts, and the part of each field."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

from ..setup.collectives import Group
from .part import Part


@dataclass(frozen=True)
class Pattern:
    """Field k of a call has the rows of ``parts[part_numbers[k]]``.

    A pattern that ``is_combined`` takes one field for each of ``part_numbers``: fields on
    (cells, cells, faces) have two parts, and the numbers (0, 0, 1). Any other pattern has one
    part, which all fields of a call share.

    ``shares`` weigh the parts against each other, by the rows that all ranks send of each.
    """

    parts: Sequence[Part]
    part_numbers: Sequence[int] = (0,)
    shares: Sequence[int] = (1,)
    is_combined: bool = False

    def number_for(self, field: int) -> int:
        """The number of a field's part. A call's outs follow its fields, and repeat the numbers."""
        return self.part_numbers[field % len(self.part_numbers)]

    def part_for(self, field: int) -> Part:
        return self.parts[self.number_for(field)]

    def padded(self) -> "Pattern":
        return replace(self, parts=[replace(part, is_padded=True) for part in self.parts])

    @cached_property
    def sent(self) -> dict[int, int]:
        """The rows that go forward to each neighbour, with one field for each part number."""
        return self._summed([part.sent for part in self.parts])

    @cached_property
    def received(self) -> dict[int, int]:
        return self._summed([part.received for part in self.parts])

    def _summed(self, by_part: list[Mapping[int, int]]) -> dict[int, int]:
        total: Counter[int] = Counter()
        for number in self.part_numbers:
            total.update(by_part[number])
        return dict(sorted(total.items()))

    def mean_row_bytes(self, widths: Sequence[int]) -> int:
        """The mean size of the rows that all ranks send, rounded up.

        ``widths[k]`` is the bytes of one row, summed over the fields of part k.
        """
        n_bytes = sum(share * width for share, width in zip(self.shares, widths, strict=True))
        n_rows = sum(self.shares[number] for number in self.part_numbers)
        return -(-n_bytes // n_rows)


def of_parts(group: Group, parts: Sequence[Part], part_numbers: Sequence[int]) -> Pattern:
    """Make a combined pattern. Collective."""
    n_sent = group.reduce([sum(part.sent.values()) for part in parts], MPI.SUM)
    # A part that sends nothing still counts, so that a mean always exists.
    return Pattern(parts, part_numbers, n_sent.clip(1).tolist(), is_combined=True)


def combined(group: Group, patterns: Sequence[Pattern]) -> Pattern:
    """Make the pattern that has the fields of each of ``patterns`` in turn. Collective."""
    parts: list[Part] = []
    part_numbers: list[int] = []
    # A pattern that is listed twice adds its parts once. This has the number of its first part.
    first_numbers: dict[int, int] = {}
    for pattern in patterns:
        if id(pattern) not in first_numbers:
            first_numbers[id(pattern)] = len(parts)
            parts += pattern.parts
        part_numbers += [first_numbers[id(pattern)] + number for number in pattern.part_numbers]
    return of_parts(group, parts, part_numbers)
