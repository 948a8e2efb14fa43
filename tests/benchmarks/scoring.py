"""Running many seeded estimates, and judging their errors against a target."""

import argparse
import concurrent.futures
import math
import multiprocessing
import os
import zlib

import numpy as np


def arguments(description, cases):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}; the default is all")
    parser.add_argument("--quick", action="store_true", help="a tenth of the runs")
    parser.add_argument("--share", type=float, default=1.0, help="this share of the runs")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


class Bench:
    """Runs the chosen cases, each of which prints its rows of one table."""

    def __init__(self, description, cases):
        options = arguments(description, cases)
        self.share = 0.1 if options.quick else options.share
        self.seed, self.workers = options.seed, options.workers
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        context = multiprocessing.get_context("spawn")
        print("| What | Target | Measured | Verdict |\n|---|---|---|---|", flush=True)
        with concurrent.futures.ProcessPoolExecutor(self.workers, context) as self._pool:
            for name in options.cases or cases:
                cases[name](self)

    def cells(self, function, cells, runs):
        """Returns, for each cell, the rows of `function(*cell, seeds)` as an array."""
        runs = max(int(runs * self.share), 2)
        futures = {}
        for cell in cells:
            first = zlib.crc32(repr((function.__name__, cell, self.seed)).encode()) * 10**5
            futures[cell] = self._pool.submit(function, *cell, range(first, first + runs))
        return {cell: np.array(future.result(), dtype=float) for cell, future in futures.items()}


def outcome(result, theta, unit=1.0):
    """Returns a run's error in `unit`s, whether it covered and warned, and its half-width."""
    low, high = result.theta_interval
    covered = low - 1e-9 <= theta <= high + 1e-9
    return (result.theta - theta) / unit, covered, bool(result.warnings), (high - low) / 2 / unit


def rmse(errors):
    """Returns the root mean square and its standard error."""
    squares = np.square(errors)
    value = math.sqrt(squares.mean())
    return value, (squares.std() / math.sqrt(len(squares)) / (2 * value) if value else 0.0)


def ratio(first, second):
    value = first[0] / second[0]
    return value, value * math.hypot(first[1] / first[0], second[1] / second[0])


def rate(hits):
    """Returns a share in percent, and its standard error."""
    share = float(np.mean(hits))
    return 100 * share, 100 * math.sqrt(share * (1 - share) / len(hits))


def median(values):
    """Returns the median, and its standard error from the quantiles around it."""
    step = min(0.5 / math.sqrt(np.size(values)), 0.5)
    low, middle, high = np.quantile(values, [0.5 - step, 0.5, 0.5 + step])
    return float(middle), float(high - low) / 2


def pooled(cells, column=0):
    return np.concatenate([rows[:, column] for rows in cells.values()])


def report(what, figure, *, most=None, least=None, cell=False, unit=""):
    """Prints a row. A pooled figure falls short by two standard errors, and a cell by three."""
    value, error = figure
    miss = max(
        -math.inf if most is None else value - most, -math.inf if least is None else least - value
    )
    verdict = "met" if miss <= 0 else "within error" if miss <= (2 + cell) * error else "SHORT"
    if most is None and least is None:
        target = verdict = ""
    elif most is None or least is None:
        target = f"at most {most:g}{unit}" if least is None else f"at least {least:g}{unit}"
    else:
        target = f"{least:g} to {most:g}{unit}"
    measured = f"{value:.4g}" if value >= 1000 else f"{value:.3g}"
    spread = f" ± {error:.2g}" if error else ""
    print(f"| {what} | {target} | {measured}{spread}{unit} | {verdict} |", flush=True)


def report_worst(what, figures, **target):
    """Prints the row of the worst of several cells."""
    name = (max if "most" in target else min)(figures, key=lambda key: figures[key][0])
    report(f"{what}, worst cell {name}", figures[name], cell=True, **target)


def report_coverage(what, cells, most=97, least=93):
    report(f"{what}: coverage", rate(pooled(cells, 1)), least=least, most=most, unit="%")
