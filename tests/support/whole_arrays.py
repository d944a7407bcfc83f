"""What the tests of ``Grid`` and ``Subdomain`` share."""

import numpy as np
import pytest

from commsched import InputError

DTYPES = ["f8", "f4", "i2", "u8", "c16", "?", ">f8", "m8[s]", "S5", [("x", "f8"), ("n", "i4", 2)]]
TRAILING = [(), (), (3,), (2, 1), (0,)]


def whole_array(rng, shape):
    """Of some dtype, trailing axes and strides. No value is zero, except among booleans."""
    shape, dtype = shape + TRAILING[rng.integers(len(TRAILING))], DTYPES[rng.integers(len(DTYPES))]
    numbers = rng.integers(0, 2, shape) if dtype == "?" else rng.integers(1, 30000, shape)
    array = numbers.astype(dtype)
    return [array, np.asfortranarray(array), array[::-1]][rng.integers(3)]


def same_error(comm, cause, call, kind=InputError):
    with pytest.raises(kind, match=cause) as caught:
        call()
    assert len(set(comm.allgather(str(caught.value)))) == 1
