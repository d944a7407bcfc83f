"""Python's mirror of the enums and the structs of core/plan.h, where they are explained.

Each member is one int64. Where the members are arrays, each is a column of a table.
"""

from enum import IntEnum
from typing import NamedTuple, get_args

import numpy as np

from ..._util.arrays import Array
from ..._util.hints import OpName

NONE = -1
# cs_operation; and cs_number, up to CS_RARE.
OPERATIONS: tuple[OpName, ...] = get_args(OpName)
ZERO = len(OPERATIONS)
NUMBERS = tuple(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")))
# In place of an operation. The last two are the transposes of a reverse sum and of a forward
# exchange: one adds owners to their ghosts, and one is a reverse sum that zeroes the ghosts.
FORWARD, FORWARD_SUM, FORWARD_TRANSPOSED = -1, -2, -3
# commsched_call, in commsched.h; and CS_ALLREDUCE, in core/handle.h.
CALLS = ("forward", "reverse", "forward_begin", "reverse_begin", "gather_scatter")
ALLREDUCE = -1


class Action(IntEnum):
    MOVE = 0
    RECEIVE = 1
    AWAIT_READY = 2
    SEND = 3
    WAIT_RECEIVE = 4
    WAIT_SEND = 5
    PUBLISH = 6
    AWAIT = 7
    START_COLLECTIVE = 8
    WAIT_COLLECTIVE = 9
    CHECK = 10


class Buffer(IntEnum):
    FIELD = 0
    SCRATCH = 1
    OWN_SHARED = 2
    THEIR_SHARED = 3
    PLAN = 4


class Dependence(IntEnum):
    HAS_ROWS = 0
    NO_ROWS = 1
    ON_NODE = 2
    MERGED = 3
    SIGNAL = 4


class Taking(IntEnum):
    NOTHING = 0
    HIGHER = 1
    LOWER = 2
    RESULT = 3


class CsRound(NamedTuple):
    partner: int
    gives: int
    takes: int
    source: int
    sends: int = False
    reads: int = NONE
    posts_ours: int = NONE
    posts_theirs: int = NONE


class CsMessage(NamedTuple):
    channel: int
    peer: int
    stage: int
    n_bytes: int
    buffer: int
    field: int
    offset: int
    path: int
    dependence: int
    opposite: int
    room: int
    has_ready: int
    opts_out: int


class CsStep(NamedTuple):
    action: int
    message: int
    source: int
    first_move: int
    n_moves: int


class CsMove(NamedTuple):
    from_field: int
    to_field: int
    from_index: int
    to_index: int
    index_bytes: int
    boxes: int
    n_boxes: int
    n_axes: int
    runs: int
    operation: int
    number: int
    exceeds_cache: int


class CsBox(NamedTuple):
    from_: Array | int
    to: Array | int
    first_run: Array | int
    n_runs: Array | int


class CsAxis(NamedTuple):
    count_: Array | int
    from_stride: Array | int
    to_stride: Array | int


class CsRun(NamedTuple):
    from_: Array
    to: Array
    n_bytes: Array
