"""How long `noisy-ae --help`, and `fit` on a table, take beside `import cirq`."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TABLE = "depth,shots,good\n0,4000,352\n1,4000,2432\n2,4000,3790\n4,4000,948\n8,4000,2946\n"


def _seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 3 if parser.parse_args().quick else 15
    with tempfile.TemporaryDirectory() as folder:
        (table := Path(folder, "counts.csv")).write_text(TABLE)
        commands = {
            "import cirq": ["-c", "import cirq"],
            "noisy-ae --help": ["-m", "cirq_noisy_ae", "--help"],
            "noisy-ae fit counts.csv": ["-m", "cirq_noisy_ae", "fit", str(table)],
        }
        # The commands take turns, so that a change in the machine's load hits all alike.
        _warm_up, *turns = [
            {name: _seconds(arguments) for name, arguments in commands.items()}
            for _ in range(repeats + 1)
        ]
    print("| Command | Median time | Target share of `import cirq` | Measured | Standard error |")
    print("|---|---|---|---|---|")
    for name in commands:
        shares = [turn[name] / turn["import cirq"] for turn in turns]
        # The standard error of a median is √(π/2) times that of a mean.
        error = 1.2533 * statistics.stdev(shares) / repeats**0.5
        seconds = statistics.median(turn[name] for turn in turns)
        judged = f"under 0.5 | {statistics.median(shares):.2f} | {error:.2f}"
        print(f"| `{name}` | {seconds:.2f} s | {' | | ' if name == 'import cirq' else judged} |")


if __name__ == "__main__":
    main()
