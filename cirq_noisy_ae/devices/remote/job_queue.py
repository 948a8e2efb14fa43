"""Services whose jobs have ids: each job is noted before it goes out, and fetched by its id."""

import abc
import itertools
from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.remote import faults
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost
from cirq_noisy_ae.devices.remote.service import Request, Service, sized
from cirq_noisy_ae.results.storage.ledger import Ledger, Share


class Queue(Service):
    """A service that gives each job an id, by which another process can fetch its result.

    Attributes:
        at_once: The most jobs to have waiting.
        safe_to_resend: Whether sending a job a second time costs nothing, as on a local simulator.
    """

    at_once = 100
    safe_to_resend = False

    @abc.abstractmethod
    def submit(self, request: Request, seed: int) -> str:
        """Starts a job, and returns its ticket: its id, and after a space what `fetch` needs."""

    @abc.abstractmethod
    def fetch(self, ticket: str) -> list[Histogram]:
        """Waits for a job, and returns the counts at each of its points.

        Raises:
            JobEnded: The service says that the job failed, or was cancelled.
            JobLost: The service does not know the job, or has no result for it.
        """

    def send(self, requests: Sequence[Request], ledgers: Sequence[Ledger], seed: int) -> None:
        """Puts jobs in the queue before waiting for any, so that they wait side by side."""
        for done, request in enumerate(requests, 1):
            ticket, first = self._announced(request, _job_seed(request, ledgers, seed)), 0
            with ledgers[0].together():
                for ledger, sweeps in itertools.groupby(request, lambda each: each.program.ledger):
                    pieces = [piece for sweep in sweeps for piece in sweep.pieces]
                    ledger.sent(ticket, Share(first, pieces))
                    first += len(pieces)
            if done % self.at_once == 0 or done == len(requests):
                self.collect(ledgers)

    def collect(self, ledgers: Sequence[Ledger]) -> None:
        """Fetches every waiting job, so that one that has failed does not cost the others."""
        failures: list[Exception] = []
        waiting = tickets(ledgers)
        for done, ticket in enumerate(waiting):
            progress.report("Waiting for jobs", done, len(waiting))
            owners = [ledger for ledger in ledgers if ticket in ledger.waiting]
            try:
                _enter(ticket, self.fetch(ticket), owners)
            except JobEnded as error:
                _enter(ticket, None, owners)
                failures.append(error)
            except JobLost as error:
                if self.safe_to_resend or ticket in owners[0].may_resend:
                    _enter(ticket, None, owners)
                else:
                    failures.insert(0, error)
            progress.report("Waiting for jobs", done + 1, len(waiting))
        if failures:
            raise failures[0]

    def _announced(self, request: Request, seed: int) -> str:
        """Submits a job, which stays in doubt from now until its ticket is in the journal."""
        if self.safe_to_resend:
            return self.submit(request, seed)
        ledger = request[0].program.ledger
        ledger.sending(sum(len(sweep.rows) * sweep.shots for sweep in request))
        try:
            return self.submit(request, seed)
        except Exception as error:
            if faults.was_not_taken(error):
                ledger.sending(0)
            raise


def tickets(ledgers: Sequence[Ledger]) -> list[str]:
    """Returns the tickets of all jobs that wait, in the order of their sending."""
    return list(dict.fromkeys(ticket for ledger in ledgers for ticket in ledger.waiting))


def _enter(ticket: str, histograms: list[Histogram] | None, owners: Sequence[Ledger]) -> None:
    """Closes a job in each ledger that shares it: with its counts, or else as still to be sent."""
    with owners[0].together():
        for ledger in owners:
            first, pieces = ledger.waiting[ticket]
            own: Sequence[Histogram] = []
            if histograms is not None:
                own = sized(histograms[first : first + len(pieces)], len(pieces), "circuits")
            ledger.received(zip(pieces, own, strict=False), ticket)


def _job_seed(request: Request, ledgers: Sequence[Ledger], seed: int) -> int:
    """Returns a seed for a job about to be sent, whether or not its round was broken off."""
    ledger, job = request[0].program.ledger, request[0].pieces[0].job
    entropy = [seed, ledgers.index(ledger), job, ledger.left(job)]
    return int(np.random.default_rng(entropy).integers(2**31))
