"""A first run on an IBM processor: known answers, by amplifying and by plain sampling.

    python hardware/first_run.py ibm_fez --out runs/first

Both methods get the same billed time. The script shows its plan, and asks before it spends.
After a failure, the same command goes on from the journals. A name such as fake_fez is one of
IBM's stored processors, which is simulated here and needs no account.
"""

import argparse
import dataclasses
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import cirq_noisy_ae as nae

PROBLEMS = {"2 qubits": nae.sine_integral(1, 0.5), "3 qubits": nae.sine_integral(2, 0.5)}
AMPLIFIED, SAMPLED = "amplified", "plain sampling, readout corrected"
Z = 1.959964  # For 95% intervals.
# IBM's jobs need equal shots in all circuits. Multiples of this fit into one job of 300 circuits.
_STEP = 30


@dataclasses.dataclass(frozen=True)
class CorrectedSampling:
    """Reads the flag after A alone, and inverts the measured readout error.

    Each of the two calibration circuits gets `shots`, and A gets eight times as many. The interval
    holds the shot noise of all three. It cannot hold the bias that A's own errors cause.
    """

    shots: int

    def collect(self, run: nae.Run) -> tuple[float, tuple[float, float]]:
        """Sends one round, and returns θ with its interval."""
        shares = {"flag": 8, "prepare0": 1, "prepare1": 1}
        batch = run.send(
            nae.Job(nae.Setting(0, name), k * self.shots) for name, k in shares.items()
        )
        outcomes = [batch.outcomes(nae.Setting(0, name)) for name in shares]
        seen, floor, top = chances = [good / (bad + good) for bad, good in outcomes]
        contrast = max(top - floor, 1e-9)
        p = (seen - floor) / contrast
        terms = zip((1, 1 - p, p), chances, outcomes, strict=True)
        error = math.sqrt(sum(w**2 * q * (1 - q) / sum(n) for w, q, n in terms)) / contrast
        low, theta, high = (math.asin(min(max(p + k * error, 0), 1) ** 0.5) for k in (-Z, 0, Z))
        return theta, (low, high)


def back_end(name: str) -> Any:
    """Returns what `Device.qiskit` takes: a stored processor's name, or your account's back end."""
    if name.startswith("fake_"):
        return name
    try:
        from qiskit_ibm_runtime import QiskitRuntimeService

        return QiskitRuntimeService().backend(name)
    except Exception as error:
        raise nae.InputError(
            f"Cannot open {name}: {error} It takes qiskit-ibm-runtime and a saved account."
        ) from error


def compare(device: nae.Device, methods: dict[str, Any], folder: Path) -> pd.DataFrame:
    """Runs each method on each problem, and returns a row for each run."""
    rows = []
    for name, problem in PROBLEMS.items():
        for label, method in methods.items():
            stem = f"{name.replace(' ', '_')}_{label.split()[0]}"
            result = nae.estimate(problem, device, method, journal=folder / f"{stem}.jsonl")
            result.save(folder / f"{stem}.json")
            truth, (low, high) = nae.true_value(problem), result.value_interval
            rows.append(
                {"problem": name, "method": label, "truth": truth, "value": result.value}
                | {"low": low, "high": high, "error": result.value - truth, "seconds": result.cost}
                | {"shots": result.shots, "warnings": " ".join(result.warnings)}
            )
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame, title: str, path: Path) -> None:
    """Saves each run's error, with its interval."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for shift, (label, rows) in zip((-0.1, 0.1), table.groupby("method", sort=False), strict=True):
        bars = [rows["value"] - rows["low"], rows["high"] - rows["value"]]
        places = [place + shift for place in range(len(rows))]
        axes.errorbar(places, rows["error"], bars, fmt="o", capsize=4, label=label)
    axes.axhline(0, color="gray", linewidth=1)
    axes.set_xticks(range(len(PROBLEMS)), list(PROBLEMS))
    axes.set(title=title, ylabel="estimate − true probability, with 95% interval")
    axes.margins(x=0.3)
    axes.legend()
    figure.savefig(path, dpi=150)


def run(options: argparse.Namespace) -> int:
    """Plans, asks and runs. Returns the exit status."""
    price = nae.Price(job=options.job_seconds, shot=options.shot_seconds)
    each = options.seconds / (2 * len(PROBLEMS))
    shots = (each - price.job) / (10 * price.shot) if price.shot else 0
    if not _STEP <= shots < math.inf:
        raise nae.InputError(
            f"Each of the four runs would get {each:g} s, which must pay for a job and for "
            f"{10 * _STEP} shots at a price above 0. Raise --seconds."
        )
    device = nae.Device.qiskit(back_end(options.backend), options.seed, price=price)
    for name, problem in PROBLEMS.items():
        plan = nae.plan(problem, device, cost=each, probability=nae.true_value(problem))
        print(f"{name}\n{plan}\n")
    simulated = options.backend.startswith("fake_")
    where = f"{options.backend}{', simulated' * simulated}"
    print(f"Four runs of at most {each:g} s each: {options.seconds:g} s in all, on {where}.")
    if not (options.yes or agreed()):
        print("Nothing was run.")
        return 1

    options.out.mkdir(parents=True, exist_ok=True)
    sampling = CorrectedSampling(int(shots) // _STEP * _STEP)
    table = compare(device, {AMPLIFIED: nae.Adaptive(cost=each), SAMPLED: sampling}, options.out)
    table.to_csv(options.out / "table.csv", index=False)
    draw(table, f"{where}: {each:g} s for each run", options.out / "comparison.png")
    print(table.drop(columns="warnings").to_string(index=False))
    print(f"The journals, table.csv and comparison.png are in {options.out}.")
    return 0


def agreed() -> bool:
    """Asks whether to spend. No answer is a no."""
    try:
        return input("Run them? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


def main(arguments: list[str] | None = None) -> int:
    """Reads the command line, and returns the exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("backend", help="an IBM back end, such as ibm_fez, or a stored one, such as fake_fez")
    add("--out", type=Path, default=Path("first_run"), help="the folder for all files")
    # The default leaves a sixth of two minutes spare, since the two prices are only rough.
    add("--seconds", type=float, default=100, help="the billed time in all (100)")
    add("--job-seconds", type=float, default=2.0, help="what IBM bills for a job (2)")
    add("--shot-seconds", type=float, default=3.5e-4, help="and for a shot (0.00035)")
    add("--seed", type=int, help="seeds the twirls, and a stored processor's shots")
    add("--yes", action="store_true", help="do not ask before spending")
    try:
        return run(parser.parse_args(arguments))
    except (nae.InputError, nae.DeviceError, OSError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, nae.InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
