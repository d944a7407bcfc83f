from collections.abc import Sequence

HANDLER: int

def attribute(
    handle: int,
    dtypes: Sequence[tuple[int, str, int]],
    *,
    how: int,
    n_read: int,
    operation: int,
    axes: Sequence[int],
    role: int,
) -> bytes: ...
