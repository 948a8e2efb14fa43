"""Random variables on qubits: their values, and the gates that turn a flag by them."""
