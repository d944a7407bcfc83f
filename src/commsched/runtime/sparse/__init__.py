"""Exchanges whose partners are new at every call, and so have no pattern and no plan."""
