"""How large a circuit or its file may be. docs/problems.md states each limit."""

FILE_BYTES = 64 * 2**20
"""A circuit file, together with all that it includes."""

INCLUDES = 100
"""Files that one program includes."""

GATES = 1_000_000
"""Gates of A, once definitions, loops, powers and subcircuits are written out."""

STATEMENTS = 2 * GATES
"""Statements in the text of a program."""

STATEMENT_LENGTH = 500_000
"""Characters of one statement other than a gate definition. Its syntax tree is 1,000 times that."""

STEPS = 2_000_000
STEPS_PER_GATE = 20
"""Terms and statements worked out, and more for each gate made. It ends loops that make none."""

LOOP_STEPS = 300_000
"""Steps that a loop may take with no end in sight. It ends an endless one in a second."""

NESTING = 100
"""Levels of definitions, blocks, brackets, includes or subcircuits inside each other."""

QUBITS = 4096
"""Qubits that a file declares. What fits in memory is for the simulator to say."""

IDLE_QUBITS = 20
"""A file with more qubits than this was laid out for a whole chip, and loses its idle ones."""

MATRIX_QUBITS = 10
"""Qubits of a gate that is known only by its matrix."""

JSON_OBJECTS = 4_000_000
"""Objects and lists in a JSON file."""

PATTERNS = 4096
"""Patterns of good states, once their overlaps are cut away."""

GRID_QUBITS = 16
"""A ready-made problem has at most 2**GRID_QUBITS points."""

EXACT_QUBITS = 24
"""Qubits that `true_theta` simulates."""

SUM_UNITS = 2**20
"""Units from the least to the greatest value of a weighted sum of bits."""
