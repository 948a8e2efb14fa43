"""The data of a run: settings, and the outcomes that a device returned for them.

The flag is the paper's ancilla, and a shot is good if it reads 1. Some problems mark good states by
a pattern of bits on several qubits instead. B′ is the trained basis change, which turns the good
and the bad branch of the state to |0…0⟩. Pure noise is the maximally mixed state.

A twirl is one random Pauli twirling of a circuit. A spare qubit is a clean ancilla that should end
at 0. A shot in which one reads 1 is spoiled: it has a heralded error.
"""

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError

if TYPE_CHECKING:
    import pandas

OUTCOMES = {
    "flag": ("bad", "good"),
    "variational": ("lambda0", "lambda1", "rest"),
    "echo": ("zeros", "rest"),
    "training": ("bad", "good"),
    "prepare0": ("bad", "good"),
    "prepare1": ("bad", "good"),
    "mirror": ("zeros", "rest"),
    "reference": ("bad", "good"),
}
FLAG_READOUTS = ("flag", "reference")
"""The readouts that run A and then read the flag alone, with any spare qubits."""
CALIBRATIONS = ("prepare0", "prepare1")
OF_THE_FLAG_ALONE = (*FLAG_READOUTS, *CALIBRATIONS)
"""The readouts that ask only whether a shot is good."""
CHECKS = (*CALIBRATIONS, "mirror")
"""The readouts that tell of the device, and nothing of θ."""
MAX_QUBITS = 1000


def _angles(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(values)


@attrs.frozen(cache_hash=True)
class Setting:
    """One experiment: a depth, and a readout with its parameters.

    Attributes:
        depth: The number of Grover iterations, m.
        readout: `flag` measures the flag. `variational` applies B′, Rz(−phase) and Ry(−2·angle)
            and measures every qubit. `echo` ends the last iteration after A† and measures every
            qubit. `training` turns the register but not the flag and measures every qubit, so to
            a fit it is a flag readout. `prepare0` and `prepare1` calibrate a flag readout
            and use no A. `mirror` runs A and then A†, which reads all zeros if A is noiseless;
            no built-in method runs it, and no fit reads it.
            `reference` is `flag` with the oracle left out of each iteration: the same gates and
            noise, and no amplification.
        angle: β of a variational readout. The paper's choice is (2m + 1)·θ̂ + π/4.
        phase: The relative phase φ̂ that a variational readout cancels.
        parameters: The register's rotation angles in a training readout.
    """

    depth: int
    readout: str = "flag"
    angle: float = 0.0
    phase: float = 0.0
    parameters: tuple[float, ...] = attrs.field(default=(), converter=_angles)

    def __attrs_post_init__(self) -> None:
        checks.choice("readout", self.readout, OUTCOMES)
        lowest = 1 if self.readout == "echo" else 0
        highest = 0 if self.readout in CHECKS else checks.MAX_DEPTH
        name = "depth" if self.readout == "flag" else f"The depth of the {self.readout} readout"
        object.__setattr__(self, "depth", checks.whole(name, self.depth, lowest, highest))
        object.__setattr__(self, "angle", checks.real("angle", self.angle))
        object.__setattr__(self, "phase", checks.real("phase", self.phase))

    @property
    def queries(self) -> int:
        """The uses of A or A† in one shot."""
        if self.readout in CHECKS:
            return 2 * (self.readout == "mirror")
        return 2 * self.depth + (self.readout != "echo")


def _outcomes(values: Iterable[Any]) -> tuple[int, ...]:
    return tuple(
        value
        if type(value) is int and 0 <= value <= checks.MAX_SHOTS
        else checks.whole("A count", value, 0, checks.MAX_SHOTS)
        for value in values
    )


@attrs.frozen
class Tally:
    """The shots of one setting that came back in one round, under one twirl.

    Attributes:
        setting: What was run.
        outcomes: How often each outcome came, in the order of `OUTCOMES[setting.readout]`.
        round: The batch that the shots went out in, from 0.
        twirl: Which of the setting's random twirls this is; None if it was not twirled.
        purpose: What the shots were for, such as `training`, `phase` or `estimate`.
        bitstrings: For a training readout, pairs of a bitstring and its count. A bitstring is a
            big-endian integer, with the flag as its lowest bit.
        spoiled: For a flag readout, how many of its bad and good shots had a spare qubit at 1.
            They are in `outcomes` too. It is empty if none had.
    """

    setting: Setting
    outcomes: tuple[int, ...] = attrs.field(converter=_outcomes)
    round: int = 0
    twirl: int | None = None
    purpose: str = "estimate"
    bitstrings: tuple[tuple[int, int], ...] = attrs.field(default=(), repr=False)
    spoiled: tuple[int, ...] = attrs.field(default=(), converter=_outcomes)

    def __attrs_post_init__(self) -> None:
        names = OUTCOMES[self.setting.readout]
        if len(self.outcomes) != len(names):
            raise InputError(
                f"A {self.setting.readout} readout has one count for each of {', '.join(names)}, "
                f"not {self.outcomes!r}."
            )
        if self.spoiled and not (
            self.setting.readout in FLAG_READOUTS
            and len(self.spoiled) == len(names)
            and all(map(operator.le, self.spoiled, self.outcomes))
        ):
            raise InputError(
                f"spoiled must be a part of a flag readout's outcomes {self.outcomes!r}, "
                f"not {self.spoiled!r}."
            )

    @property
    def shots(self) -> int:
        """The shots that came back."""
        return sum(self.outcomes)

    @property
    def queries(self) -> int:
        """The uses of A or A† in those shots."""
        return self.shots * self.setting.queries


def _tallies(values: Iterable[Tally]) -> tuple[Tally, ...]:
    return tuple(values)


@attrs.frozen
class Counts:
    """Every setting that was run, with its outcomes: enough to fit again.

    Attributes:
        tallies: The outcomes by setting, round and twirl. All variational readouts share one basis.
        qubits: The size of the register, flag included. Only a table of flag readouts may lack it.
        good_fraction: The share of basis states that are good: what pure noise reads.
        offset: The problem's value at probability 0.
        scale: The value is offset + scale · probability.
        gate_noise: Whether the counts come from native gates, each with its own noise.
        coherent_error: The coherent error, in radians an iteration, that twirling may have left.
        fit_from_round: Earlier rounds are paid for but not fitted.
        other_noise: Whether the device may have other noise than the paper's.
        twirled: Whether the circuits were twirled.
        rounding: How far a simulator's arithmetic may have moved θ.
        spare: The names of the clean qubits that the circuits used beyond the problem's.
        overlap_shots: For each branch, the shots that a pretrained basis turned to |0…0⟩ when it
            was measured, and those that it did not. They are not among this run's shots.
        width: The problem's qubits, if the iterations act on fewer, which `qubits` then counts.
        sensitive_bits: Empty, unless flag readouts measured a pattern's own qubits in place of the
            flag. It then has the fewest and the most bits whose misreading alone makes a good
            state bad, and the same for a bad state. Calibration prepares a state with the most.
        warnings: What was amiss in the table that they were read from. Each fit repeats it.
        source: `device` for counts that a `Device` returned, in the order that they ran, or `table`
            for counts of which nothing else is known. Counts that give neither `qubits` nor
            `gate_noise` are a table's unless they say otherwise.
    """

    tallies: tuple[Tally, ...] = attrs.field(default=(), converter=_tallies)
    qubits: int | None = None
    good_fraction: float = 0.5
    offset: float = 0.0
    scale: float = 1.0
    gate_noise: bool = False
    coherent_error: float = 0.0
    fit_from_round: int = 0
    other_noise: bool = attrs.field(default=False, kw_only=True, validator=checks.is_bool)
    twirled: bool = attrs.field(default=False, kw_only=True, validator=checks.is_bool)
    rounding: float = attrs.field(default=0.0, kw_only=True)
    spare: tuple[str, ...] = ()
    overlap_shots: tuple[tuple[int, ...], ...] = attrs.field(default=(), kw_only=True)
    width: int | None = attrs.field(default=None, kw_only=True)
    sensitive_bits: tuple[tuple[int, ...], ...] = attrs.field(default=(), kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    source: str = attrs.field(kw_only=True)

    @source.default
    def usual_source(self) -> str:
        """Returns the source of counts that do not give one."""
        return "table" if self.qubits is None and not self.gate_noise else "device"

    def __attrs_post_init__(self) -> None:
        checks.choice("source", self.source, ("device", "table"))
        checks.between("good_fraction", self.good_fraction, 0, 1)
        checks.real("offset", self.offset)
        checks.real("scale", self.scale)
        checks.real("coherent_error", self.coherent_error, 0)
        checks.real("rounding", self.rounding, 0)
        if self.width is not None:
            checks.whole("width", self.width, 1, MAX_QUBITS)
        bits, most = self.sensitive_bits, self.qubits or MAX_QUBITS
        if bits and not (
            len(bits) == 2
            and all(len(own) == 2 and 0 <= own[0] <= own[1] and 0 < own[1] <= most for own in bits)
        ):
            raise InputError(
                "sensitive_bits must be two pairs, each of a least number and a greatest one from "
                f"1 to qubits, such as ((4, 4), (0, 1)), not {bits!r}."
            )
        if self.qubits is not None:
            checks.whole("qubits", self.qubits, 1, MAX_QUBITS)
        elif any(tally.setting.readout in ("variational", "echo") for tally in self.tallies):
            raise InputError("Counts of variational or echo readouts need the number of qubits.")

    def __iter__(self) -> Iterator[Tally]:
        return iter(self.tallies)

    def __len__(self) -> int:
        return len(self.tallies)

    def extended(self, tallies: Iterable[Tally]) -> Self:
        """Returns these counts with more tallies."""
        return attrs.evolve(self, tallies=(*self.tallies, *tallies))

    @property
    def shots(self) -> int:
        """All shots that came back."""
        return sum(tally.shots for tally in self.tallies)

    @functools.cached_property
    def queries(self) -> int:
        """All uses of A or A†."""
        return sum(tally.queries for tally in self.tallies)

    @property
    def rounds(self) -> int:
        """The number of batches."""
        return len({tally.round for tally in self.tallies})

    def outcomes(self, setting: Setting | int) -> tuple[int, ...]:
        """Returns how often each outcome of a setting came, over all rounds and twirls.

        A number stands for the flag readout at that depth, whose outcomes are bad and good. An
        echo's are all zeros and the rest, and a variational readout's λ0, λ1 and the rest.
        """
        setting = setting if isinstance(setting, Setting) else Setting(setting)
        rows = [tally.outcomes for tally in self.tallies if tally.setting == setting]
        return tuple(sum(row[k] for row in rows) for k in range(len(OUTCOMES[setting.readout])))

    def bitstrings(self, setting: Setting) -> dict[str, int]:
        """Returns how often each bitstring of a training readout came, over all rounds and twirls.

        The bits are in the order of `problem.qubits`, with the flag last.
        """
        if not isinstance(setting, Setting) or setting.readout != "training":
            raise InputError(
                f"Only a training readout keeps its bitstrings, and {setting!r} is none. Send "
                'Job(Setting(depth, "training"), shots, change), or read outcomes(setting).'
            )
        found: Counter[int] = Counter()
        for tally in self.tallies:
            if tally.setting == setting:
                found.update(dict(tally.bitstrings))
        return {f"{bits:0{self.width or self.qubits or 1}b}": found[bits] for bits in sorted(found)}

    def to_dataframe(self) -> "pandas.DataFrame":
        """Returns a row for each setting, round and twirl, with a column for each outcome."""
        import pandas

        fields = ["round", "purpose", "depth", "readout", "angle", "phase", "twirl", "shots"]
        names = dict.fromkeys(n for tally in self.tallies for n in OUTCOMES[tally.setting.readout])
        rows = [
            attrs.asdict(tally.setting)
            | {name: getattr(tally, name) for name in ("round", "purpose", "twirl", "shots")}
            | dict(zip(OUTCOMES[tally.setting.readout], tally.outcomes, strict=True))
            | {"queries": tally.queries}
            for tally in self.tallies
        ]
        frame = pandas.DataFrame(rows, columns=[*fields, "queries", *names])
        # These columns have gaps, which would turn whole numbers into floats.
        return frame.astype(dict.fromkeys(["twirl", *names], "Int64"))

    def _repr_html_(self) -> str:
        """Shows the counts in a notebook, with each setting's rounds and twirls added up."""
        frame = self.to_dataframe().drop(columns=["round", "twirl"])
        fields = ["depth", "readout", "angle", "phase", "purpose"]
        pooled = frame.groupby(fields).sum(min_count=1).reset_index()
        total = f"{self.shots:,} shots and {self.queries:,} queries"
        return f"<p>{total}</p>{pooled.to_html(index=False, max_rows=60, na_rep='')}"

    def spending(self) -> dict[str, int]:
        """Returns the queries by purpose; those of the estimate itself are split by readout."""
        spent: Counter[str] = Counter()
        for tally in self.tallies:
            item = tally.setting.readout if tally.purpose == "estimate" else tally.purpose
            spent[item] += tally.queries
        return dict(spent)
