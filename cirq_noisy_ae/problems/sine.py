"""The paper's example, A_sin."""

import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.problems.problem import Problem


def sine_integral(n: int = 3, b_max: float = 0.25) -> Problem:
    """Returns A_sin on n + 1 qubits. Its value is S = Σ sin²((x + ½)·b_max/2ⁿ)/2ⁿ.

    Args:
        n: The sum has 2ⁿ points.
        b_max: The upper end of the range that sin² is averaged over.
    """
    n = checks.whole("n", n, 0, 60)
    b_max = checks.real("b_max", b_max)
    *register, flag = cirq.LineQubit.range(n + 1)
    circuit = cirq.Circuit(
        cirq.H.on_each(register),
        cirq.ry(b_max / 2**n).on(flag),
        (cirq.ry(b_max / 2**i).on(flag).controlled_by(qubit) for i, qubit in enumerate(register)),
    )
    return Problem(circuit, flag=flag)
