"""An exchange of calibration's own, which is planned and run as a user's is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ....schedule import Schedule
from ...core.operations import FORWARD
from ...execute.engine import Engine, Setup
from ...execute.fields import FieldReader
from ...patterns.counts import Counts
from ...plan.modes import Mode, ModeTable
from ...plan.traffic import turns_of
from ...setup.communicator import PrivateComm
from ...setup.options import Options


def trial_setup(private: PrivateComm, schedule: Schedule, row_bytes: int) -> Setup:
    """An ``Exchange`` with the schedule's sizes in rows. A lone rank sends a row to itself."""
    turns = sorted(turns_of(schedule, private.rank), key=lambda turn: turn.partner)
    own = {0: 1} if private.size == 1 else {}
    sent = own | {turn.partner: turn.sent for turn in turns if turn.sent}
    received = own | {turn.partner: turn.received for turn in turns if turn.received}
    counts = Counts(sent, received, np.dtype((np.uint8, (row_bytes,))))
    return Setup(private, FieldReader(counts), Options(node_aware=False), schedule)


@contextmanager
def trial(
    private: PrivateComm, schedule: Schedule, row_bytes: int, mode: Mode
) -> Iterator[Callable[[], None]]:
    """Give the function that runs it once. Collective."""
    setup = trial_setup(private, schedule, row_bytes)
    fields, axis, out = private.agree(lambda: setup.reader.filled_stand_ins(row_bytes))
    engine = Engine(setup, ModeTable((mode,)), row_bytes)
    try:
        yield partial(engine.executor.run, fields, FORWARD, axis, out)
    finally:
        engine.close(abandon=True)
