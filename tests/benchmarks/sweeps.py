"""Sweeps: speed-up, overhead, scale, kills, Dask, and the time of `reproduce`.

Run as `python -m tests.benchmarks.sweeps [--quick] [ROW ...]` on a quiet machine with two cores.
Each figure is of whole processes, start-up included. With --quick that start-up dominates, so the
ratios then show only that the benchmark runs.
"""

import argparse
import contextlib
import os
import random
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from tests.studies.processes import busy_workers, cluster, rows_in, running, wait_until

Line = tuple[str, str, str]

# The study of the manual: 8 combinations.
STUDY = """\
problem = "sine"
b_max = [0.25, 0.5]
survival = [0.9, 0.95]
method = ["mlae", "two-step"]
shots = 10000
depths = [0, 1, 2, 4, 8]
seed = 1
"""
LOOP = """\
import itertools, sys
import cirq_noisy_ae as nae
for b_max, survival, method in itertools.product([0.25, 0.5], [0.9, 0.95], [nae.MLAE, nae.TwoStep]):
    problem = nae.sine_integral(3, b_max)
    device = nae.Device(noise=nae.Depolarizing(survival=survival))
    for seed in range(int(sys.argv[1])):
        nae.estimate(problem, device, method(shots=10000, depths=(0, 1, 2, 4, 8)), seed=seed)
"""
# 10 combinations of the cheapest runs, where the coordinator's own work shows most.
CHEAP = """\
problem = "sine"
n = 1
b_max = [1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9]
method = "mlae"
model = "noiseless"
shots = 10000
depths = [0]
seed = 1
"""
REPEATS = {"speed": 800, "overhead": 100, "kills": 200, "dask": 60}
COMMAND = ("-c", "from cirq_noisy_ae.cli.main import main; main()")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def sweep(out: Path, repeats: int, *how: object, study: str = STUDY) -> tuple[object, ...]:
    """Returns the arguments of a sweep into `out`."""
    out.with_suffix(".toml").write_text(f"{study}repeats = {repeats}\n")
    return (*COMMAND, "sweep", out.with_suffix(".toml"), "--out", out, *how)


def finish(*command: object) -> tuple[float, float]:
    """Runs a command, and returns its seconds and its own peak megabytes, without its workers'."""
    start, peak = time.perf_counter(), 0
    with running(*command, env=os.environ | {"OMP_NUM_THREADS": "1"}, **QUIET) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}.")
    return time.perf_counter() - start, peak / 1e6


def same(one: Path, other: Path) -> str:
    equal = (one / "results.csv").read_bytes() == (other / "results.csv").read_bytes()
    return f"{rows_in(one):,} rows, {'identical' if equal else 'DIFFERENT'}"


def wait_for_a_row(out: Path, process: subprocess.Popen) -> None:
    before = rows_in(out)
    wait_until(lambda: rows_in(out) > before or process.poll() is not None)


def speed(folder: Path, quick: bool) -> Iterator[Line]:
    repeats = 5 if quick else REPEATS["speed"]
    one, two = (finish(*sweep(folder / f"{n}", repeats, "--workers", n))[0] for n in (1, 2))
    found = (
        f"{one / two:.2f} times ({one:.0f} s and {two:.0f} s); {same(folder / '1', folder / '2')}"
    )
    yield "Two workers against one", "at least 1.7 times, identical rows", found


def overhead(folder: Path, quick: bool) -> Iterator[Line]:
    repeats, pairs = (3, 2) if quick else (REPEATS["overhead"], 3)
    shares = []
    for pair in range(pairs):
        loop, _ = finish("-c", LOOP, repeats)
        shares.append(finish(*sweep(folder / f"{pair}", repeats, "--workers", 1))[0] / loop - 1)
    error = statistics.stdev(shares) / pairs**0.5
    found = f"{statistics.mean(shares):.1%} ± {error:.1%} ({pairs} pairs, {loop:.0f} s a loop)"
    yield "A sweep's overhead over a plain loop", "at most 10%", found


def scale(folder: Path, quick: bool) -> Iterator[Line]:
    sizes = (100, 1_000) if quick else (10_000, 100_000)
    (short, small), (long, large) = (
        finish(*sweep(folder / f"{runs}", runs // 10, "--workers", 2, study=CHEAP))
        for runs in sizes
    )
    name = f"{rows_in(folder / str(sizes[1])):,} runs against {rows_in(folder / str(sizes[0])):,}"
    yield (
        f"{name}: time",
        "at most 11 times",
        f"{long / short:.1f} ({long:.0f} s and {short:.0f} s)",
    )
    found = f"{large / small:.2f} ({large:.0f} MB and {small:.0f} MB)"
    yield f"{name}: the coordinator's memory", "at most 1.5 times", found


def kills(folder: Path, quick: bool) -> Iterator[Line]:
    """Kills the coordinator, or its whole process group, while it starts or while it runs."""
    repeats, count = (20, 3) if quick else (REPEATS["kills"], 20)
    finish(*sweep(folder / "unbroken", repeats, "--workers", 2))
    command, rng = sweep(folder / "broken", repeats, "--workers", 2), random.Random(1)
    landed = 0
    for _ in range(count):
        with running(*command, **QUIET) as process:
            if rng.random() < 0.25:
                time.sleep(rng.uniform(0, 5))
            else:
                wait_for_a_row(folder / "broken", process)
                time.sleep(rng.uniform(0, 2))
            with contextlib.suppress(ProcessLookupError):
                rng.choice([os.kill, os.killpg])(process.pid, signal.SIGKILL)
            landed += process.wait() == -signal.SIGKILL
    kept = rows_in(folder / "broken")
    finish(*command)
    found = f"{same(folder / 'broken', folder / 'unbroken')}; {kept:,} came before the last kill"
    yield f"{landed} kills, each followed by the same command", "the rows of an unbroken run", found


def dask(folder: Path, quick: bool) -> Iterator[Line]:
    repeats = 15 if quick else REPEATS["dask"]
    finish(*sweep(folder / "local", repeats, "--workers", 2))
    with (
        cluster(folder / "cluster") as (address, (_, victim, _)),
        running(*sweep(folder / "dask", repeats, "--scheduler", address), **QUIET) as process,
    ):
        wait_until(lambda: rows_in(folder / "dask") >= 2 * repeats and busy_workers(address) == 2)
        victim.kill()
        moment, status = rows_in(folder / "dask"), process.wait()
    found = f"{same(folder / 'dask', folder / 'local')}; killed at row {moment}; status {status}"
    yield "Dask, with one of two workers killed", "the same rows", found


def reproduce(folder: Path, quick: bool) -> Iterator[Line]:
    seconds, _ = finish(*COMMAND, "reproduce", "--quick", "--out", folder / "quick")
    yield "`noisy-ae reproduce --quick`", "about one minute", f"{seconds:.0f} s"
    if not quick:
        seconds, _ = finish(*COMMAND, "reproduce", "--out", folder / "full")
        yield "`noisy-ae reproduce`", "about twenty minutes or less", f"{seconds / 60:.1f} minutes"


ROWS = {row.__name__: row for row in (speed, overhead, scale, kills, dask, reproduce)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes")
    parser.add_argument("--keep", type=Path, help="a new folder to keep the sweeps and figures in")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"There is no row {min(unknown)}.")
    print("| Benchmark | Target | Measured |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.rows or ROWS:
            folder = (arguments.keep or Path(scratch)) / name
            folder.mkdir(parents=True)
            for line in ROWS[name](folder, arguments.quick):
                print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
