"""From a problem to layers of a processor's native gates, with their Pauli twirls.

Start at `pipeline`. `targets` describes the processor, `gates` breaks A and G down into CZ and
single-qubit gates, and `layout` places and routes them. `compiled` joins the pieces into each job's
circuit, `twirling` randomises it, and `emission` writes it as a `cirq.Circuit`.
"""
