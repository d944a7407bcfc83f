"""Collective set-up: what the ranks must agree on before they can exchange."""
