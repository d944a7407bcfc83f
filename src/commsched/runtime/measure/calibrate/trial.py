"""An exchange of calibration's own, which is planned and run as a user's is."""

import numpy as np

from ....schedule import Schedule
from ...execute.agreed import Setup
from ...execute.buffer_reader import BufferReader
from ...execute.calls import PastCall
from ...plan.modes import Mode, ModeTable
from ...plan.traffic import turns_of
from ...setup.communicator import PrivateComm
from ...setup.options import Options
from ..replay import on_scratch, replaying
from ..stopwatch import Stopwatch, Timing


def trial_setup(private: PrivateComm, schedule: Schedule, row_bytes: int, mode: Mode) -> Setup:
    """An ``Exchange`` with the schedule's sizes in rows. A lone rank sends a row to itself."""
    turns = turns_of(schedule, private.rank)
    own = {0: 1} if private.size == 1 else {}
    sent = own | {turn.partner: turn.sent for turn in turns}
    received = own | {turn.partner: turn.received for turn in turns}
    reader = BufferReader(sent, received, np.dtype((np.uint8, (row_bytes,))))
    options = Options(node_aware=mode.node_aware, effort=0)
    return Setup(private, reader, options, schedule).with_routes()


def time_trial(
    private: PrivateComm, schedule: Schedule, row_bytes: int, mode: Mode, repeats: int
) -> Timing:
    """Time the schedule's exchange in ``mode``. Collective."""
    setup = trial_setup(private, schedule, row_bytes, mode)
    call = on_scratch(setup, PastCall.of(setup.reader.stand_ins(row_bytes)))
    with replaying(setup, ModeTable((mode,)), call) as replay:
        return Stopwatch(private, [replay.run]).time(repeats)[0]
