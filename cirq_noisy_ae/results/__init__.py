"""Fitted results and the files that hold them. Nothing here imports Cirq."""
