"""Runs several estimates in step, so that their circuits wait in a device's queue only once.

A task is the estimate of one part of a quantity, such as one term of a sum. A batch is the circuits
that a task sends together, and a round is one batch from each task.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

from cirq_noisy_ae.devices.driver import Batch, Driver
from cirq_noisy_ae.inference.counts import Tally

_MOST_AT_ONCE = 256


class Lockstep:
    """Runs each task up to its next batch, sends all those batches together, and goes on.

    A method is ordinary code that calls `run.send`, so each needs a stack, and gets a thread. Only
    one thread runs at a time, in a fixed order, so the same seeds give the same result.
    """

    def __init__(self, driver: Driver, within_budget: Callable[[list[Batch]], list[Batch]]) -> None:
        """`within_budget` cuts a round's batches to what the whole can pay, perhaps to no jobs."""
        self._driver, self._within_budget = driver, within_budget

    def send(self, batch: Batch) -> list[Tally]:
        """Runs `batch`: with the other tasks' if a task calls this, and else at once."""
        if isinstance(thread := threading.current_thread(), _Task):
            return thread.wait_for(batch)
        return self._run([batch])[0]

    def run(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Returns once all `tasks` have. The first error of a task or the device ends them all."""
        for start in range(0, len(tasks), _MOST_AT_ONCE):
            threads = [_Task(task) for task in tasks[start : start + _MOST_AT_ONCE]]
            try:
                self._take_turns(threads)
            finally:
                for thread in threads:
                    thread.cancel()

    def _run(self, batches: list[Batch]) -> list[list[Tally]]:
        batches = self._within_budget(batches)
        going = [batch for batch in batches if batch.jobs]
        answers = iter(self._driver.run_together(going) if going else ())
        return [next(answers) if batch.jobs else [] for batch in batches]

    def _take_turns(self, threads: Sequence["_Task"]) -> None:
        asking = {thread: batch for thread in threads if (batch := thread.go_on([]))}
        while asking:
            # After an interrupted run, some tasks may be a round behind, with that round's counts
            # in the checkpoint file. They catch up first, so that all share the next round.
            due = [thread for thread, batch in asking.items() if _is_back(batch)] or list(asking)
            answers = self._run([asking[thread] for thread in due])
            for thread, answer in zip(due, answers, strict=True):
                if batch := thread.go_on(answer):
                    asking[thread] = batch
                else:
                    del asking[thread]


def _is_back(batch: Batch) -> bool:
    """Returns whether the checkpoint file has all the counts of a batch that was broken off."""
    return bool(batch.part and batch.part.unfinished and batch.part.unfinished.complete)


class _Cancelled(BaseException):
    """Unwinds a task whose batch will not come back. A method's `except Exception` lets it pass."""


class _Task(threading.Thread):
    def __init__(self, task: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self._task, self._cancelled = task, False
        self._my_turn, self._their_turn = threading.Semaphore(0), threading.Semaphore(0)
        self._passed: Any = None

    def run(self) -> None:
        try:
            self._task()
            self._passed = None
        except BaseException as error:
            self._passed = error
        self._their_turn.release()

    def wait_for(self, batch: Batch) -> list[Tally]:
        """Hands the turn back with `batch`, and returns what came of it."""
        if not self._cancelled:
            self._passed = batch
            self._their_turn.release()
            self._my_turn.acquire()
        if self._cancelled:
            raise _Cancelled
        return self._passed

    def go_on(self, answer: list[Tally]) -> Batch | None:
        """Gives the task its turn, and returns its next batch, or None once it has ended."""
        self._passed = answer
        if self.ident is None:
            self.start()
        else:
            self._my_turn.release()
        self._their_turn.acquire()
        if isinstance(self._passed, BaseException):
            raise self._passed
        return self._passed

    def cancel(self) -> None:
        """Ends the task at its next batch, and waits for that, as it may be writing the journal."""
        if self.is_alive():
            self._cancelled = True
            self._my_turn.release()
            self.join()
