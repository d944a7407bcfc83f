"""What the recorder saw, with a column for each figure. docs/recording.md has the words."""

from typing import NamedTuple

from .._util.arrays import Array

ANY_PEER = -1
# What comes less often than this is no exchange.
FEWEST_REPEATS = 3


class Pieces(NamedTuple):
    """Of one rank's pieces, those with one ``shape`` differ only in their bytes.

    ``own_ns`` estimates ``ns`` without the waits for ranks that came later.
    """

    rank: Array
    shape: Array
    n_times: Array
    ns: Array
    own_ns: Array
    least: Array
    most: Array
    first_ns: Array
    last_ns: Array
    # The row that it had in the recording; of merged pieces, that of the commonest.
    row: Array


class Links(NamedTuple):
    """What a piece sent to a peer, or received from one, at one site.

    The times are means: of the start of the call that posted it, and of the end of its piece.
    """

    piece: Array
    peer: Array
    is_send: Array
    site: Array
    n_times: Array
    bytes: Array
    posted_ns: Array
    ended_ns: Array

    def where(self, chosen: Array) -> "Links":
        return self if chosen.all() else Links(*(column[chosen] for column in self))


class Follows(NamedTuple):
    """How often one piece came straight after another."""

    piece: Array
    next: Array
    n_times: Array


class Recorded(NamedTuple):
    """``clock_error_ns`` has an entry for each rank."""

    pieces: Pieces
    links: Links
    follows: Follows
    run_ns: float
    clock_error_ns: Array

    @property
    def n_ranks(self) -> int:
        return len(self.clock_error_ns)
