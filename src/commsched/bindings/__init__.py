"""Numba, JAX, C and Fortran. Each is a thin layer over the handle of the core."""
