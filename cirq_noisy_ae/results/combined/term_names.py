"""The names of a sum's terms, and which terms plain sampling reads from the same shots.

A Pauli string is named by its factors, as `X(q(0))*Z(q(1))`. In a sum of problems, the operands
are `term 1`, `term 2` and so on, and a string of the second is `term 2: X(q(0))*Z(q(1))`. So the
names alone, which every result and journal holds, say which strings share a state.
"""

import math
import re
from collections.abc import Iterable, Mapping

_OPERAND = re.compile(r"term (\d+)(?:: (.*))?", re.DOTALL)
_FACTOR = re.compile(r"([XYZ])\((.*?)\)(?:\*(?=[XYZ]\()|$)", re.DOTALL)


def string_name(factors: Iterable[tuple[object, object]]) -> str:
    """Returns the name of a Pauli string, from each of its qubits and the Pauli there."""
    return "*".join(f"{pauli}({qubit})" for qubit, pauli in factors)


def operand(name: str) -> tuple[int, str]:
    """Returns the number of a term's operand, and the term's name within that operand."""
    match = _OPERAND.fullmatch(name)
    return (int(match[1]), match[2] or "") if match else (1, name)


def numbered(name: str, before: int) -> str:
    """Returns a term's name in a sum where `before` other operands come first."""
    number, own = operand(name)
    return f"term {number + before}" + f": {own}" * bool(own)


def commuting_groups(weights: Mapping[str, float]) -> list[list[str]]:
    """Groups the strings of one state that commute qubit by qubit. Other terms stay alone.

    Each term, from the heaviest down, joins the first group that it fits: the sorted insertion of
    Crawford et al., arXiv:1908.06942.
    """
    groups: list[tuple[int, dict[str, str], list[str]]] = []
    for name in sorted(weights, key=lambda name: -weights[name]):
        number, own = operand(name)
        paulis = {qubit: pauli for pauli, qubit in _FACTOR.findall(own)}
        for state, basis, members in groups:
            if state == number and all(basis.get(q, p) == p for q, p in paulis.items()):
                basis.update(paulis)
                members.append(name)
                break
        else:
            groups.append((number, paulis, [name]))
    return [members for _, _, members in groups]


def sampling_deviation(weights: Mapping[str, float], probabilities: Mapping[str, float]) -> float:
    """Returns σ such that plain sampling with no noise has the standard error σ/√shots.

    A term with the weight w and the probability p has the variance 4w²p(1 − p) in one shot. The
    variances in a group add, and with the best split of shots, so do the groups' deviations. This
    leaves out the covariances within a group, which no term's own counts can show.
    """
    deviations = {n: 2 * weights[n] * math.sqrt(p * (1 - p)) for n, p in probabilities.items()}
    return sum(math.hypot(*map(deviations.__getitem__, g)) for g in commuting_groups(weights))
