"""The operator A: from a circuit, a file or a ready-made problem."""
