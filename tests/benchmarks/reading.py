"""Time and memory of reading OpenQASM, and of refusing files that are past a limit.

Run as `python -m tests.benchmarks.reading [--quick]`. Each read has a process of its own, so its
peak memory can be measured. Times are CPU times and leave out imports.
"""

import argparse
import concurrent.futures
import multiprocessing
import random
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[10];\n'
DOUBLING = "".join(f"gate g{i + 1} a {{g{i} a;g{i} a;}}\n" for i in range(60))
PAST_A_LIMIT = {
    "2^60 nested gates": f"{HEAD}gate g0 a {{x a;}}\n{DOUBLING}g60 q[0];",
    "a million qubits": "OPENQASM 2.0; qreg q[1000000]; h q;",
    "an endless loop with no gates": "qubit[2] q; while (true) { }",
    "an endless loop of gates": "qubit[2] q; while (true) { x q; }",
}


def plain_gates(count):
    """Returns a program in which no two angles are equal, so that no cache can help with them."""
    rng = random.Random(count)
    lines = []
    for _ in range(count):
        a, b = rng.sample(range(10), 2)
        rotation = f"r{rng.choice('xyz')}({rng.uniform(-3, 3)!r}) q[{a}];"
        lines.append(rng.choice([f"h q[{a}];", f"cx q[{a}],q[{b}];", rotation, rotation]))
    return HEAD + "\n".join(lines)


def read(reader, path):
    """Returns the seconds, the growth of peak memory in MB, and whether the file was refused."""
    from cirq.contrib.qasm_import import circuit_from_qasm

    from cirq_noisy_ae import InputError, read_problem

    def peak():
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    memory, start, refused = peak(), time.process_time(), False
    try:
        circuit_from_qasm(path.read_text()) if reader == "cirq" else read_problem(path, "q[0]")
    except InputError as error:
        refused = "limit" in str(error)
    return time.process_time() - start, peak() - memory, refused


def measure(reader, text, repeats):
    """Returns the mean and standard error of the time, the same of memory, and the refusal."""
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        concurrent.futures.ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "a.qasm")
        path.write_text(text)
        times, memories, refusals = zip(
            *pool.map(read, [reader] * repeats, [path] * repeats), strict=True
        )
    return summary(times), summary(memories), all(refusals)


def summary(values):
    error = statistics.stdev(values) / len(values) ** 0.5 if len(values) > 1 else float("nan")
    return statistics.mean(values), error


def ratio(top, bottom):
    value = top[0] / bottom[0]
    error = value * ((top[1] / top[0]) ** 2 + (bottom[1] / bottom[0]) ** 2) ** 0.5
    return f"{value:.2f} ({top[0]:.3g} over {bottom[0]:.3g}) | {error:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one run of each, with no errors")
    repeats = 1 if parser.parse_args().quick else 5
    large, small = (measure("ours", plain_gates(count), repeats) for count in (100_000, 10_000))
    theirs = measure("cirq", plain_gates(100_000), repeats)
    print("| What | Target | Measured | Standard error |\n|---|---|---|---|")
    print(f"| Seconds for 100,000 gates, over Cirq's | at most 3 | {ratio(large[0], theirs[0])} |")
    print(f"| Seconds, 100,000 gates over 10,000 | at most 12 | {ratio(large[0], small[0])} |")
    print(f"| MB, 100,000 gates over 10,000 | at most 12 | {ratio(large[1], small[1])} |")
    for name, text in PAST_A_LIMIT.items():
        seconds, memory, refused = measure("ours", text, min(repeats, 2))
        measured = f"{seconds[0]:.3f} s, {memory[0]:.0f} MB" if refused else "NOT REFUSED"
        print(f"| Refusing {name} | seconds, under 1 GB | {measured} | {seconds[1]:.3f} s |")


if __name__ == "__main__":
    main()
