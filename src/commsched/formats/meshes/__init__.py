"""Meshes and sparse matrices, whose partition gives the sizes."""
