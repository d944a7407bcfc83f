"""The bytes that the benchmark sends, which each receiver can work out for itself."""

import numpy as np

from .._util.arrays import Array
from ..errors import ExchangeError
from ..schedule import Turns


class Payload:
    """One rank's messages, by partner in rising order. ``row`` has their sizes in bytes."""

    def __init__(self, rank: int, row: Turns) -> None:
        turns = sorted(
            zip(row.partners.tolist(), row.sent.tolist(), row.received.tolist(), strict=True)
        )
        self.rank, self.partners = rank, [partner for partner, _, _ in turns]
        self.send = {partner: _noise(rank, partner, n) for partner, n, _ in turns if n}
        self._expected = {partner: _noise(partner, rank, n) for partner, _, n in turns if n}
        self.recv = {partner: ~right for partner, right in self._expected.items()}

    def check_and_spoil(self, name: str) -> None:
        """Check every byte, and then make each wrong, so that the next run has to write it."""
        for partner, right in self._expected.items():
            received = self.recv[partner]
            if not np.array_equal(received, right):
                raise ExchangeError(
                    f"{name} delivered a wrong byte from rank {partner} to rank {self.rank}, "
                    f"at offset {(received != right).argmax()}"
                )
            np.invert(right, out=received)


def _noise(sender: int, receiver: int, n_bytes: int) -> Array:
    return np.random.default_rng([sender, receiver]).integers(0, 256, n_bytes, np.uint8)
