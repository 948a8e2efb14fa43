"""Counts, outcome models, the likelihood, bounds and design. Nothing here imports Cirq."""
