"""Sizes given outright: edge lists and matrices, as text, JSON or numpy files."""
