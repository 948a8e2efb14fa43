"""Coverage of the ready-made problems' intervals, in the user's units.

Run as `python -m tests.benchmarks.ready_made [--quick]`. Each truth is a classical sum.
"""

import argparse
import math

import cirq
import numpy as np

import cirq_noisy_ae as nae
from tests.problems.states import value
from tests.problems.test_ready_made import black_scholes

MARKET = (2.0, 1.9, 0.4, 0.05, 0.1)


def cases():
    a, b = cirq.LineQubit.range(2)
    state = cirq.Circuit(cirq.ry(0.9).on(a), cirq.ry(2.2).on(b))
    midpoints = (np.arange(16) + 0.5) / 4
    call = nae.european_call(*MARKET, n=4)
    return {
        "expectation": (nae.expectation([0.2, 0.5, 0.3], [-7, 1, 4]), 0.3),
        "integral": (nae.integral(math.sin, 0, 4, n=4), np.sin(midpoints).sum() / 4),
        "observable": (nae.observable(state, cirq.X(a) * cirq.Z(b)), math.sin(0.9) * math.cos(2.2)),
        "european_call": (call, value(call)),
    }


def row(name, target, held):
    share = np.mean(held)
    error = math.sqrt(share * (1 - share) / len(held))
    print(f"| {name}, {len(held)} runs | {target} | {share:.1%} | {error:.1%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 runs a problem, not 250")
    runs = 20 if parser.parse_args().quick else 250
    methods = [nae.Adaptive(queries=100_000), nae.MLAE(shots=1000, depths=(0, 1, 2, 4, 8, 16))]
    print("| What | Target | Measured | Standard error |\n|---|---|---|---|")
    pooled = []
    for index, (name, (problem, truth)) in enumerate(cases().items()):
        device = nae.Device(noise=nae.Depolarizing(survival=0.95), seed=index)
        held = []
        for run in range(runs):
            low, high = nae.estimate(problem, device, methods[run % 2], seed=run).value_interval
            held.append(low <= truth <= high)
        row(f"Coverage, `{name}`", "95%", held)
        pooled += held
    row("Coverage, pooled", "93% to 97%", pooled)
    for n in (2, 4, 6, 8):
        error = value(nae.european_call(*MARKET, n=n)) / black_scholes(*MARKET) - 1
        print(f"| Call price against Black-Scholes, n = {n} | nears 0 | {error:.4%} | exact |")


if __name__ == "__main__":
    main()
