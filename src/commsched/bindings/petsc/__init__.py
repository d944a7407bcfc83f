"""The plug-in that takes over a PETSc program's scatters, and what compiles it for one PETSc."""
