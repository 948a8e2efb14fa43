"""Reflections, the Grover operator, the noise channel, ansätze and readouts."""
