"""Breaking operations down into few CZ gates, before any qubits or couplers are chosen."""
