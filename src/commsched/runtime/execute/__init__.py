"""Runs plans on the user's fields."""
