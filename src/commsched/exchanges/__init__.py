"""Finds a program's exchanges in what the recorder saw of each rank's calls.

The recorder has cut a rank's calls into **pieces**, each from one moment with nothing in flight to
the next, and has summed those that are alike. From there:

1. ``sizes.py`` merges the pieces that differ only by a drift in size.
2. ``rounds.py`` joins a rank's pieces into **rounds**. A round is its part in one repeat.
3. ``matching.py`` gives one label to the rounds of all ranks that send to each other.
4. ``summary.py`` adds up each label's traffic and times, as an exchange.
5. ``start_up.py`` leaves out what is no part of the time loop.

Every step works on whole columns, since a recording may have millions of rows.
"""

from .matching import labels_of_rounds
from .pieces import Recorded
from .rounds import rounds_of
from .sizes import merged_by_size
from .start_up import without_start_up
from .summary import RecordedExchange, exchanges_of


def find_exchanges(recorded: Recorded) -> list[RecordedExchange]:
    """The exchanges, with the most bytes first."""
    if not len(recorded.links.piece):
        return []
    rounds = rounds_of(merged_by_size(recorded))
    if not rounds.links.is_send.any():
        return []
    found = without_start_up(exchanges_of(rounds, labels_of_rounds(rounds)), recorded.run_ns)
    return sorted(found, key=lambda exchange: (-exchange.total_bytes, -exchange.repeats))
