"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator

import attrs

from cirq_noisy_ae import progress
from cirq_noisy_ae.cli import console

QUIET_SECONDS = 1.0
LONGEST_PAUSE = 60.0
_TICK = 0.2


@attrs.define
class Task:
    """How far a task is, and where and when it was first seen."""

    name: str
    done: float
    total: float
    first_done: float
    first_seen: float

    def describe(self, now: float) -> str:
        """Returns the work done, and the time left at the pace so far."""
        words = f"{self.done:,.0f} of {self.total:,.0f} ({self.done / self.total:.0%})"
        if self.done > self.first_done:
            pace = (now - self.first_seen) / (self.done - self.first_done)
            seconds = min(round(pace * (self.total - self.done)), 10**9)
            words += f", {datetime.timedelta(seconds=seconds)} left"
        return words


class Meter:
    """Collects progress reports. It only stores them, so that a report costs next to nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tasks: dict[str, Task] = {}
        self._start: float | None = None
        self._next_line = QUIET_SECONDS

    def __call__(self, name: str, done: float, total: float) -> None:
        task = self._tasks.get(name)
        if not done < total or total <= 0:
            self._tasks.pop(name, None)
        elif task is None or done < task.done:
            self._tasks[name] = Task(name, done, total, done, self._clock())
        else:
            task.done, task.total = done, total
        if self._start is None:
            self._start = self._clock()

    def _age(self) -> float:
        return 0.0 if self._start is None else self._clock() - self._start

    def tasks(self) -> list[tuple[Task, str]]:
        """Returns the unfinished tasks with their descriptions, once the work has proved long."""
        tasks = list(self._tasks.values()) if self._age() >= QUIET_SECONDS else []
        return [(task, task.describe(self._clock())) for task in tasks]

    def line(self) -> str:
        """Returns a line for a log if one is due, at pauses that double up to a minute."""
        if (age := self._age()) < self._next_line or not (tasks := self.tasks()):
            return ""
        self._next_line = age + min(age, LONGEST_PAUSE)
        return "; ".join(f"{task.name}: {words}" for task, words in tasks)


@contextlib.contextmanager
def showing() -> Iterator[None]:
    """Shows the progress of the work inside the block. Quick work shows none."""
    meter, finished = Meter(), threading.Event()
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    # A thread draws, so that a long step between two reports still shows.
    thread = threading.Thread(
        target=_draw_bars if is_terminal else _log, args=(meter, finished), daemon=True
    )
    thread.start()
    try:
        with progress.listening(meter):
            yield
    finally:
        finished.set()
        thread.join()


def _log(meter: Meter, finished: threading.Event) -> None:
    while not finished.wait(_TICK):
        if line := meter.line():
            console.note(line)


def _draw_bars(meter: Meter, finished: threading.Event) -> None:
    while not meter.tasks():
        if finished.wait(_TICK):
            return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    terminal = Console(stderr=True)
    if not terminal.is_interactive:
        return _log(meter, finished)
    live = Live(console=terminal, auto_refresh=False, transient=True, redirect_stdout=False)
    with contextlib.suppress(OSError), live:
        while not finished.is_set():
            bars = Table.grid(padding=(0, 1))
            for task, words in meter.tasks():
                bars.add_row(Text(task.name), ProgressBar(task.total, task.done, 20), Text(words))
            live.update(bars, refresh=True)
            finished.wait(_TICK)
