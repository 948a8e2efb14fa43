"""One problem, compiled for one target: builds each job's circuit from routed pieces.

A wire is an index into `Compiled.qubits`, the physical qubits in use. Swaps move the problem's
qubits between wires, and a layout gives the wire of each. A spare qubit is an ancilla. A block is a
piece of circuit as layers of CZ gates, and its slots are the single-qubit gates between the layers.

A job is some shots at one depth, with one readout. The flag readout measures the flag, the qubit
whose 1 marks a good state. Some readouts are not in the paper. An echo stops the last iteration
after A†. A mirror runs A and then A†. A reference runs the iterations with the oracle S_f turned
off. A pattern is a set of good bitstrings on several qubits, which can be measured in place of the
flag.
"""

import functools
import itertools
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import FLAG_RY, FLAG_RZ, Job
from cirq_noisy_ae.circuits.noise import Noise, PerIteration, after_iteration
from cirq_noisy_ae.compiler.gates.multiplexing import Multiplexed
from cirq_noisy_ae.compiler.gates.synthesis import Gate, X, inverse, simplified
from cirq_noisy_ae.compiler.layers import Layered
from cirq_noisy_ae.compiler.layout.layouts import Layout
from cirq_noisy_ae.compiler.layout.placement import Placement
from cirq_noisy_ae.compiler.layout.routing import Router
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import CALIBRATIONS, FLAG_READOUTS, OF_THE_FLAG_ALONE

# Cirq needs about a kilobyte for each gate.
_MOST_SLOTS = 2_000_000


@attrs.frozen(eq=False)
class Runnable:
    """The circuit of one job.

    Attributes:
        body: The gates.
        measured: The wires to measure. The flag comes last, or the pattern's qubits in its place.
            A flag readout measures the ancillas too, since a 1 there heralds an error.
        iteration_ends: After how many layers each iteration is over.
        calibrates: Whether it only calibrates the readout, and so has nothing to twirl.
        echoes: Whether its last iteration stops after A†.
        of_pattern: Whether it measures a pattern in place of the flag, which then stays at 0.
    """

    body: Layered
    measured: tuple[int, ...]
    iteration_ends: tuple[int, ...] = ()
    calibrates: bool = False
    echoes: bool = False
    of_pattern: bool = False


class Compiled:
    """A, G and the readouts, each compiled once. A circuit is these blocks in a row.

    Attributes:
        qubits: The target's qubit on each wire.
        layout: The wire of each of the problem's qubits, when the flag is measured.
        spare: The ancillas: the qubits of the other wires, which start and end in 0.
        entangler: How a CZ is made from the target's native gates.
        pulses: Whether each single-qubit gate is two π/2 pulses, whose axes can be randomised.
        reflected: How many of the problem's qubits S_0 acts on. An echo measures those.
        good_fraction: The share of their basis states that are good.
        pattern: What a flag readout measures in place of the flag, if it leaves `finish` out.
        read: The wires whose bits say whether a shot is good: the flag's, or the pattern's.
        layout_when_read: The wire of each of the problem's qubits at that moment.
        preparation: A and the oracle, gate by gate.
        prepare: The part of A that is in every iteration.
        finish: The rest of A, such as the gates that write the flag. It cancels or merges into the
            oracle between two iterations, so it runs once, after the last. It may be empty.
        iteration: G.
        reference: G with its oracle turned off. Only single-qubit gates differ.
        echo: The oracle, and the inverse of `prepare`.

    Args:
        source: The problem's qubits.
        placement: The gates, and where they run.
        pulses: As above.
        separate: Whether to keep single-qubit gates from merging across iterations. A noise
            channel between two iterations needs that.
    """

    def __init__(
        self, source: Sequence[cirq.Qid], placement: Placement, pulses: bool, separate: bool
    ) -> None:
        self.pulses = pulses
        self._wires = {qubit: wire for wire, qubit in enumerate(source)}
        arrangement, division, self._shape, self._places, self._errors = placement
        self.qubits = tuple(self._errors.qubits[place] for place in self._places)
        self.preparation = preparation = arrangement.preparation
        size = len(source)
        self._end = (*preparation.end, *range(len(preparation.end), len(self.qubits)))
        self.reflected, self.good_fraction = len(division.reflected), division.good_fraction
        self.layout, self._start = self._end[:size], preparation.start[: self.reflected]
        self._spare_wires = sorted(set(range(len(self.qubits))) - set(self.layout))
        self.spare = tuple(self.qubits[wire] for wire in self._spare_wires)
        self.pattern = pattern = division.pattern
        self.read, self.layout_when_read = self.layout[-1:], self.layout
        if pattern:
            between = dict(zip(division.reflected, preparation.between, strict=True))
            idle = iter(range(self.reflected + len(self.spare), len(self.qubits)))
            self.layout_when_read = tuple(
                between[q] if q in between else next(idle) for q in source
            )
            self.read = tuple(preparation.between[k] for k in pattern.places)
        self.entangler = self._errors.entangler
        self.prepare = self._layered(preparation.gates)
        self.finish = self._layered(preparation.finish)
        self.echo = self._layered(preparation.echo)
        self._undo = self._layered(inverse(preparation.gates))
        self.iteration = self._layered(arrangement.iteration)
        self.reference = self._layered(arrangement.reference)
        # Iterations with no CZ are kept apart too. Merged into one gate on each wire, they would
        # not make the queries to A that are counted.
        if separate or not self.iteration.layers:
            wires = range(len(self.qubits) if separate else self.reflected)
            self.iteration, self.reference = (
                self.iteration.closed(wires),
                self.reference.closed(wires),
            )
            self.echo = self.echo.closed(wires) if separate else self.echo
        self._change = functools.lru_cache(maxsize=32)(self._compile_change)

    def check(self, job: Job) -> None:
        """Raises `InputError` if the job's circuit is too long to build."""
        if (slots := job.setting.depth * len(self.iteration.slots)) > _MOST_SLOTS:
            raise InputError(
                f"At depth {job.setting.depth:,} the compiled circuit has over {slots:,} gates. "
                f"Use depths up to {_MOST_SLOTS // len(self.iteration.slots):,}."
            )

    def runnable(self, job: Job, *, with_flag: bool = False) -> Runnable:
        """Returns the job's circuit, with its symbols resolved.

        With `with_flag`, it writes and measures the flag even where a run measures a pattern.
        """
        self.check(job)
        depth, readout = job.setting.depth, job.setting.readout
        pattern = self.pattern if readout in OF_THE_FLAG_ALONE and not with_flag else None
        read = self.read if pattern else self.layout[-1:]
        if readout in CALIBRATIONS:
            bits = pattern.calibration_bits(readout) if pattern else [readout == "prepare1"]
            ones = list(itertools.compress(read, bits))
            flips = self._layered([Gate((wire,), X) for wire in ones])
            body = flips.closed(ones) if ones else flips
            return Runnable(body, read, calibrates=True, of_pattern=bool(pattern))
        repeated = self.reference if readout == "reference" else self.iteration
        blocks = [self.prepare, *[repeated] * (depth - (readout == "echo"))]
        measured: Layout = (*self._spare_wires, *read)
        if readout == "echo":
            blocks, measured = [*blocks, self.echo], self._start
        elif readout == "mirror":
            # With no layer between them, A and A† could merge into no gate at all.
            blocks, measured = [self.prepare.closed(self._start[-1:]), self._undo], self._start
        elif readout not in FLAG_READOUTS:
            change, measured = self._basis_change(job)
            blocks += [self.finish, change]
        elif pattern:
            # `_spare_wires` holds only after the swaps of `finish`, which is left out here. The
            # iteration has the lowest wires, and its ancillas are on those with no problem qubit.
            own = range(self.reflected + len(self.spare))
            measured = (*(wire for wire in own if wire not in self.preparation.between), *read)
        else:
            blocks.append(self.finish)
        ends = np.cumsum([len(block.layers) for block in blocks])[1 : depth + 1]
        body = Layered.joined(blocks).closed(range(len(self.qubits)))
        return Runnable(
            body, measured, tuple(ends.tolist()), echoes=readout == "echo", of_pattern=bool(pattern)
        )

    def channels(self, circuit: Runnable, noise: Noise) -> list[list[cirq.Moment]]:
        """Returns the moments of `noise` after each iteration of a circuit, on the target's qubits.

        `Depolarizing` mixes the spare qubits too. `PerIteration` follows the problem's own qubits,
        which the A† of an echo takes back to where they started.
        """
        count = len(circuit.iteration_ends)
        if not isinstance(noise, PerIteration):
            return [after_iteration(noise, self.qubits)] * count
        moments = after_iteration(noise, list(self._wires))

        def moved(layout: Layout) -> list[cirq.Moment]:
            places = {qubit: self.qubits[layout[wire]] for qubit, wire in self._wires.items()}
            return [moment.transform_qubits(places) for moment in moments]

        last = [moved(self._start)] * circuit.echoes
        return [moved(self.layout)] * (count - len(last)) + last

    def gate_counts(self, block: Layered) -> tuple[int, int]:
        """Returns the block's native two-qubit gates, and its single-qubit gates."""
        natives, pairs = len(self.entangler.natives), len(block.pairs)
        singles = len(block.slots) * (1 + self.pulses)
        return natives * pairs, singles + (len(self.entangler.core) - natives) * pairs

    def error(self, block: Layered) -> float:
        """Returns the sum of the Pauli errors that the processor's error rates give the block."""
        second_pulses = self.pulses * self._errors.single[self._places[block.wires]].sum()
        return float(self._errors.of(block, self._places, self._errors.pair) + second_pulses)

    def pair_error(self) -> float:
        """Returns the mean Pauli error of an iteration's native two-qubit gates, or 0 with none."""
        native = self._errors.native[np.ix_(self._places, self._places)]
        return float(np.mean([native[pair] for pair in self.iteration.pairs] or 0))

    def coherent_error(self, block: Layered) -> float:
        """Returns the block's coherent error in radians: the root sum of squares over its CZ."""
        coherent = self._errors.coherent[np.ix_(self._places, self._places)]
        return float(np.sqrt(sum(coherent[pair] for pair in block.pairs)))

    @property
    def readout_error(self) -> float:
        """The chance to misread a 0, plus that to misread a 1, as a mean over the wires `read`."""
        return float(self._errors.readout[self._places[list(self.read)]].mean())

    def nanoseconds(self, block: Layered) -> float | None:
        """Returns how long the block takes, if the processor's gate times are known."""
        layer, pulse = self._errors.layer_ns, self._errors.single_ns
        return layer and (layer + self.pulses * pulse) * len(block.layers)

    def _layered(self, gates: Sequence[Gate]) -> Layered:
        return Layered.of(map(self._oriented, gates), len(self.qubits))

    def _oriented(self, gate: Gate) -> Gate:
        """Orders a CZ's two wires so that its native gates have the smaller error."""
        if len(gate.wires) == 1:
            return gate
        a, b = sorted(gate.wires)
        pair, first, second = self._errors.pair, self._places[a], self._places[b]
        return Gate(
            (b, a) if pair[second, first] < pair[first, second] - 1e-12 else (a, b), gate[1]
        )

    def _basis_change(self, job: Job) -> tuple[Layered, Layout]:
        values = job.resolver()
        try:
            change, gates, layout = self._change(job.change)
        except TypeError:
            # A symbolic gate with no decomposition can only be compiled from its matrix.
            change, gates, layout = self._change(cirq.resolve_parameters(job.change, values))
        # A gate that depends on the symbols holds an index into `holes` in place of its matrix.
        holes = change.fill(values)
        gates = [Gate(wires, holes[m] if isinstance(m, int) else m) for wires, m in gates]
        if job.setting.readout == "variational":
            turn = cirq.unitary(cirq.ry(values[FLAG_RY])) @ cirq.unitary(cirq.rz(values[FLAG_RZ]))
            gates.append(Gate((layout[-1],), turn))
        return self._layered(gates), layout

    def _compile_change(self, change: cirq.FrozenCircuit) -> tuple[Multiplexed, list[Gate], Layout]:
        multiplexed = Multiplexed(change, self._wires)
        # The qubits are measured wherever they end up, so no swap is undone.
        router = Router(self._shape, simplified(multiplexed.gates))
        route = router.forward(self._end)
        return multiplexed, simplified(router.gates(route)), route.end[: len(self.layout)]
