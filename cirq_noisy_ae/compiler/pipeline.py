"""The compiler's entry point: a target, its calibration and the user's choices.

A target is the `cirq.Device` or gateset to compile for. For each problem, `Candidates` lists the
qubits on offer, `place` chooses among them and routes the gates, and `Compiled` holds the result.
A spare qubit is an ancilla beyond the problem's own qubits, which starts and ends in |0⟩.
"""

import functools
from collections.abc import Iterable, Sequence, Set
from typing import Any

import cirq
import networkx as nx

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.compiler.compiled import Compiled
from cirq_noisy_ae.compiler.gates.endings import Ending
from cirq_noisy_ae.compiler.layout.candidates import Candidates
from cirq_noisy_ae.compiler.layout.placement import place
from cirq_noisy_ae.compiler.targets import machines
from cirq_noisy_ae.compiler.targets.calibration import AllCoupled, Errors, Properties, covers
from cirq_noisy_ae.compiler.targets.entanglers import GOOGLE_GATES, Entangler
from cirq_noisy_ae.compiler.targets.target import Target
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems.problem import Problem


class Compiler:
    """Compiles problems for one target. The same problem always gives the same circuits.

    Args:
        target: The device or gateset.
        properties: Its calibration, or uniform error rates.
        qubits: The qubits to choose from. A list with one for each of the problem's fixes the map.
        gate: The name of the native two-qubit gate to use. By default the compiler chooses.
        twirled: As below. By default, circuits on CZ, √iSWAP or Sycamore gates are twirled.
        pulses: As below, where the target allows it.
        spare: The most ancillas to use. By default the compiler chooses.
        ending: As below.

    Attributes:
        target: What the target allows.
        calibrated: Whether error rates are known for the gate that circuits are compiled to.
        twirled: Whether each CZ is Pauli twirled.
        pulses: Whether single-qubit gates are randomised too, as two π/2 pulses each.
        ending: How far the last gates of A may be moved out of the iterations, to save gates.
        compile: Returns a problem, compiled. Recent results are cached.
    """

    def __init__(
        self,
        target: cirq.Device | cirq.Gateset,
        properties: Properties | GateNoise | None = None,
        qubits: Iterable[cirq.Qid] | None = None,
        gate: str | None = None,
        twirled: bool | None = None,
        pulses: bool = False,
        spare: int | None = None,
        ending: Ending = Ending.MERGED,
    ) -> None:
        self._arguments = (target, properties, qubits, gate, twirled, pulses, spare)
        self._spare, self.ending = spare, ending
        self.target = Target(target)
        self._ordered = not isinstance(qubits, Set)
        # A virtual machine's stored calibration is a fair guide to its qubits and gates. It is
        # used for the layout only, and predicts no noise, since the sampler may be another machine.
        guide = properties or machines.stored_properties(target)
        self._entanglers = _entanglers(self.target.entanglers, gate, guide)
        self._guide = guide if guide and covers(guide, self._entanglers[0]) else None
        measured = self._measured = getattr(self._guide, "qubits", None)
        self._candidates = Candidates(self.target.graph, measured, qubits, spare)
        self._named = self._candidates.named
        self.calibrated = properties is not None and self._guide is not None
        self.twirled = self._entanglers[0].name in GOOGLE_GATES if twirled is None else twirled
        # Pulses can be twirled only if the target takes single-qubit gates in a `form` whose angles
        # we set. Otherwise Cirq's compiler for that gateset chooses them.
        self.pulses = pulses and self.twirled and self.target.form is not None
        self._errors = functools.lru_cache(maxsize=8)(self._errors_on)
        # An observable's terms are compiled in a cycle, so a smaller cache would never hit.
        self.compile = functools.lru_cache(maxsize=256)(self._compile)

    def __reduce__(self) -> tuple[Any, ...]:
        target, properties, _, *choices = self._arguments
        qubits = self._named if self._ordered or not self._named else set(self._named)
        return type(self), (target, properties, qubits, *choices, self.ending)

    def with_ending(self, ending: Ending) -> "Compiler":
        """Returns a compiler like this one that treats the end of A in another way."""
        return Compiler(*self.__reduce__()[1][:-1], ending)  # type: ignore[call-arg]

    def with_a_spare(self) -> "Compiler | None":
        """Returns a compiler like this one that may take one ancilla, unless `spare` is set."""
        if self._spare is not None:
            return None
        return Compiler(*self.__reduce__()[1][:-2], 1, self.ending)  # type: ignore[call-arg]

    def on(self, names: Sequence[str], spare: int, ordered: bool = True) -> "Compiler":
        """Returns a compiler like this one on the qubits that a resumed run began on.

        `names` holds the `str` of each qubit, with the `spare` ancillas last. Unless `ordered`,
        they are a pool in which the problem's qubits may be placed anew.
        """
        target, properties, _, *choices, _ = self._arguments
        offered = self.target.graph or self._measured or ()
        known = {str(qubit): qubit for qubit in offered}
        if absent := [name for name in names if name not in known]:
            raise InputError(
                f"The run began on the qubit {absent[0]}, which the target no longer has. "
                "`fit` still reads the journal. For a new run, give another path."
            )
        qubits = (list if ordered else set)(known[name] for name in names)
        arguments: Any = (target, properties, qubits, *choices, spare)
        return Compiler(*arguments, self.ending)  # type: ignore[call-arg]

    def identity(self) -> str:
        """Returns text that tells targets and the user's choices apart, in any process."""
        source, graph = self.target.source, self.target.graph
        name = machines.name_of(source) or type(source).__name__
        size = "" if graph is None else f" ({len(graph)} qubits, {len(graph.edges)} couplers)"
        gate = f", gate {self._arguments[3]}" if self._arguments[3] else ""
        qubits = f", qubits {' '.join(map(str, self._named))}" if self._named else ""
        spare = "" if self._spare is None else f", spare {self._spare}"
        # A device whose working couplers change from day to day gives a label of its own.
        label = getattr(source, "label", None) or name + size
        return f"target {label}{gate}{qubits}{spare}"

    def _compile(self, problem: Problem) -> Compiled:
        source = problem.qubits
        if isinstance(self.target.source, AllCoupled):
            # Grid qubits would be coupled only to their neighbours.
            source = tuple(cirq.LineQubit.range(len(source)))
        choice = self._candidates.choice(source)
        graph, errors = self._errors(choice.qubits)
        placement = place(problem, choice, graph, errors, self.twirled, self.ending)
        return Compiled(problem.qubits, placement, self.pulses, self.ending is Ending.KEPT)

    def _errors_on(self, qubits: tuple[cirq.Qid, ...]) -> tuple[nx.Graph, list[Errors]]:
        graph = self._candidates.couplers(qubits)
        return graph, [Errors(graph, entangler, self._guide) for entangler in self._entanglers]


def _entanglers(
    offered: list[Entangler], gate: str | None, properties: Properties | GateNoise | None
) -> list[Entangler]:
    """Returns the gates to choose from: the user's, or those with known errors, or the first."""
    if gate is not None:
        checks.choice("For this target, gate", gate, [each.name for each in offered])
        return [each for each in offered if each.name == gate]
    measured = [each for each in offered if properties and covers(properties, each)]
    # √iSWAP and its inverse share one calibration, so the first of them stands for both.
    return list({type(each.natives[0]): each for each in measured[::-1]}.values()) or offered[:1]
