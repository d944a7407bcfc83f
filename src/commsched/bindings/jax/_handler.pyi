from collections.abc import Sequence

HANDLER: int

def attribute(handle: int, dtypes: Sequence[tuple[int, str, int]], **call: int) -> bytes: ...
