# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inner loops of placement."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from .._util.random cimport random_below

include "kernels/lattice.pxi"
include "kernels/swaps.pxi"
