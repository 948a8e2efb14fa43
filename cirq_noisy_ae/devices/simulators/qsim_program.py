"""A circuit, translated for qsim once and then run on many states.

`QSimSimulator` translates its circuit again at every call, which costs far more than simulating a
small register. So this builds qsim's own circuit, through the bindings that `qsimcirq` exports.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import qsimcirq
from qsimcirq import qsim

from cirq_noisy_ae.circuits.matrices import MOST_TARGETS, Step, Values
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.devices.simulators.multiplexors import Multiplexor

# Below this size, more threads than free cores make qsim far slower, and free ones gain little.
_THREADED_QUBITS = 22
_MOST_UNCONTROLLED = 6


def rounding(gates: int) -> float:
    """Returns a bound on how far single precision moves θ, if an iteration has so many gates.

    The gates' errors add up like random steps, and repeat in each iteration like another θ.
    """
    return 2**-26 * gates**0.5


class QsimProgram:
    """Some gates, with their symbols resolved, ready to run on a register of `size` qubits."""

    def __init__(self, gates: Sequence[Step], values: Values, size: int) -> None:
        self._values = values
        threads = capacity.threads() if size >= _THREADED_QUBITS else 1
        fused = 2 if size < 10 else 3
        options = qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=threads).as_dict()
        self._parts: list[dict[str, object] | Step] = []
        for wide, group in itertools.groupby(gates, _is_wide):
            if wide:
                self._parts += group
            else:
                self._parts.append({**options, "s": 0, "c": _translate(list(group), values, size)})

    def run(self, state: np.ndarray) -> np.ndarray:
        """Returns the complex64 `state` after the gates. The argument is left as it is."""
        for part in self._parts:
            if isinstance(part, Step):
                # qsim takes no matrix this wide.
                state = part.apply(part.matrix(self._values).astype(np.complex64), state[None])[0]
            else:
                floats = np.ascontiguousarray(state).view(np.float32)
                state = qsim.qsim_simulate_fullstate(part, floats).view(np.complex64)
        return state


def _is_wide(step: Step) -> bool:
    most = MOST_TARGETS if step.controls else _MOST_UNCONTROLLED
    return isinstance(step, Multiplexor) or len(step.targets) > most


def _translate(gates: Sequence[Step], values: Values, size: int) -> object:
    circuit = qsim.Circuit()
    circuit.num_qubits = size
    for time, step in enumerate(gates):
        entries = np.ascontiguousarray(step.matrix(values), dtype=complex).view(float)
        # qsim numbers qubits from the least significant.
        targets = [size - 1 - place for place in step.targets]
        qsim.add_matrix_gate(time, targets, entries.ravel().tolist(), circuit)
        if step.controls:
            controls = sorted((size - 1 - place, bit) for place, bit in step.controls.items())
            qsim.control_last_gate(*map(list, zip(*controls, strict=True)), circuit)
    return circuit
