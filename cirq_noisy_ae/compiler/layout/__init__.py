"""Placement and routing: which qubits a circuit runs on, and the swaps between them.

Start at `placement`, which runs the search.
"""
