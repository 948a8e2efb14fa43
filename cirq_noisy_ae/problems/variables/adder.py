"""Gates that write a weighted sum of bits into fresh qubits.

This is Draper's adder (arXiv:quant-ph/0008033) with its inverse Fourier transform, one output bit
at a time. Let T be the sum, and y_k its bit k. Then R_j = T − Σ_{k<j} 2^k y_k is a multiple of 2^j,
and Ry(π R_j / 2^j) takes |0⟩ to ±|y_j⟩. No estimate can see the sign.

R_j is linear in bits, and a bit x adds Ry(a·x) = Ry(a/2) · X^x Ry(−a/2) X^x. Between two bits, the
two X gates make one CX from their exclusive or. So each bit is first replaced by its exclusive or
with its neighbour, and then costs one CX for each output bit. A controlled rotation costs two.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import cirq


def add(
    weights: Mapping[cirq.Qid, int], constant: int, output: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """Returns gates that take `output` from 0 to constant + Σ weight·bit, modulo its size.

    The first qubit of `output` is the least significant. The summed qubits are left scrambled, as
    exclusive ors of each other.
    """
    # A weight with many factors of two has no say in the low bits. Such weights go first, where
    # they can be left out without a gap in the chain of neighbours.
    bits = sorted(weights, key=lambda qubit: -(weights[qubit] & -weights[qubit]))
    gates = [cirq.CX(following, bit) for bit, following in itertools.pairwise(bits)]
    for j, target in enumerate(output):
        angles = {bit: _angle(weights[bit], j) for bit in bits}
        summed = list(itertools.dropwhile(lambda pair: not pair[1], angles.items()))
        lower = [(qubit, _angle(-(2**k), j)) for k, qubit in enumerate(output[:j])]
        # X leaves Ry(π/2)|0⟩ as it is, so the first bit needs no opening CX.
        gates.append(cirq.ry(math.pi / 2).on(target))
        for bit, angle in summed:
            gates += [cirq.ry(-angle / 2).on(target), cirq.CX(bit, target)]
        halves = sum(angle for _, angle in summed + lower) / 2
        gates.append(cirq.ry(_angle(constant, j) + halves - math.pi / 2).on(target))
        # With no closing CX, the target ends as y_j ⊕ y_{j−1}, which is what later chains need.
        for qubit, angle in lower:
            gates += [cirq.CX(qubit, target), cirq.ry(-angle / 2).on(target)]
    return gates + [cirq.CX(low, high) for low, high in itertools.pairwise(output)]


def cx_count(bits: int, width: int) -> int:
    """Returns the most CX gates that `add` takes for so many bits and output qubits."""
    return bits * width + width * (width - 1) // 2 + (bits - 1) + (width - 1)


def _angle(amount: int, j: int) -> float:
    """Returns what `amount` turns output bit j by. A whole turn changes only a sign."""
    return math.pi * (amount % 2 ** (j + 1)) / 2**j
