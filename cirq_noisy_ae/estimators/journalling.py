"""Opens the journal of an estimate, and checks that it belongs to this estimate.

A journal is a checkpoint file. It keeps each batch of counts as it comes back, so that a stopped
run can resume without paying for those shots again. `estimate` runs inside `journalling`.
"""

import contextlib
import numbers
import warnings
from collections.abc import Iterator, Mapping

from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.devices.remote.paid import PaidBackend
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.results.storage.atomic import FilePath, check_writable
from cirq_noisy_ae.results.storage.journal import ANOTHER_PATH, Journal
from cirq_noisy_ae.seeds import Seed


@contextlib.contextmanager
def journalling(
    path: FilePath | None,
    device: Device,
    identity: Mapping[str, str],
    seed: Seed,
    seeds: Mapping[str, int],
    counts: Counts,
    confidence: float,
    model: str,
    resend: bool = False,
) -> Iterator[Journal | None]:
    """Yields the journal at `path`, or the device's own, or None if there is neither.

    Args:
        path: The user's journal.
        device: Where the run goes.
        identity: The problem and the method, as text.
        seed: The seed that the user gave.
        seeds: Those to store if the journal is new.
        counts: Empty counts of the problem on the device.
        confidence: The level of the intervals.
        model: The noise model of the fit.
        resend: Whether to send again the journal's jobs of which it is unknown whether they ran.
    """
    backend = device.driver.backend
    own, way_out = backend.own_journal(), ANOTHER_PATH
    if own is not None:
        way_out = "Give another folder" + " and another journal" * (path is not None)
        way_out += " for a new run."
    if path is None and (path := own) is None:
        yield None
        return
    if isinstance(backend, PaidBackend):
        backend.service.check_journal(check_writable(path))
    # The model and the confidence steer what is run next, so a resumed run must keep them.
    rest = {"device": device.driver.identity(), "model": model, "confidence": repr(confidence)}
    service, sampler = backend.names()
    with Journal.open(
        path,
        identity={**identity, **rest},
        seeds=seeds,
        counts=counts,
        confidence=confidence,
        model=model,
        service=service,
        sampler=sampler,
        way_out=way_out,
    ) as journal:
        if isinstance(seed, numbers.Integral) and seed != journal.seeds["estimate"]:
            raise InputError(
                f"{path} is the journal of a run with seed {journal.seeds['estimate']}, not "
                f"{seed}. Give that seed or none to resume it. {way_out}"
            )
        if resend:
            journal.allow_resending()
        before = device.shots
        if journal.version < 3:
            # Journals of these formats hold circuits that do not merge the end of A with the
            # oracle. One fit must not mix the two kinds, so the run goes on without merging.
            device.driver.backend = backend.unmerged()
        try:
            yield journal
        finally:
            device.driver.backend = backend
    if device.shots == before and not backend.recognisable:
        warnings.warn(
            f"Nothing was run: {path} already holds the whole run. A journal cannot tell "
            "one sampler or noise model of yours from another, so give each its own path.",
            stacklevel=4,
        )
    elif journal.sampler and journal.sampler != sampler:
        warnings.warn(
            f"{path} began on a {journal.sampler} and went on with a {sampler}. The result holds "
            "only if both reach the same processor.",
            stacklevel=4,
        )
