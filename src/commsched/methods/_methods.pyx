# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The methods' inner loops. They are one extension, since each extension is slow to compile."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memmove, memset

from .._util.random cimport random_below

include "kernels/colouring.pxi"
include "kernels/colour.pxi"
include "kernels/reduce.pxi"
include "kernels/capped.pxi"
include "kernels/refine.pxi"
include "kernels/peel.pxi"
include "kernels/makespan.pxi"
include "kernels/reinsert.pxi"
include "kernels/stage_order.pxi"
