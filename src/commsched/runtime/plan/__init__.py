"""Planners: from a rank's traffic to its list of steps. Nothing here calls MPI."""
