"""The cost model, and all that predicts a time from it. Nothing here calls MPI."""
