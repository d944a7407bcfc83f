from .._util.arrays import Array

WORK: int
POST: int
WAIT: int

def play(
    starts: Array, kinds: Array, transfers: Array, work: Array, links: Array, seconds: Array
) -> float: ...
