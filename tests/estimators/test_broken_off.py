"""A fixed schedule ends a journal's broken-off batch as it was begun."""

from unittest import mock

import cirq
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators import noise_checks


class FailsAfter(cirq.Sampler):
    def __init__(self, calls):
        self.calls = calls

    def run_sweep(self, program, params, repetitions=1):
        self.calls -= 1
        if self.calls < 0:
            raise ValueError("The processor is down.")
        return cirq.Simulator(seed=self.calls).run_sweep(program, params, repetitions)


@pytest.mark.parametrize("method", [nae.MLAE(200, (0, 1, 2, 4)), nae.TwoStep(400, (0, 1, 2))])
def test_a_job_that_is_no_longer_asked_for_does_not_cut_the_batch_short(method, tmp_path):
    def run(calls, journal):
        device = nae.Device(FailsAfter(calls), limits=nae.Limits(circuits=1))
        return nae.estimate(nae.sine_integral(1, 0.5), device, method, seed=1, journal=journal)

    def with_mirror(*arguments, usual=noise_checks.for_schedule):
        return [*usual(*arguments), nae.Job(nae.Setting(0, "mirror"), 50, purpose="check")]

    with mock.patch.object(noise_checks, "for_schedule", with_mirror):
        whole = run(1000, None)
        with pytest.raises(nae.DeviceError):
            run(2, tmp_path / "journal")
    resumed = run(1000, tmp_path / "journal")
    assert sum(resumed.counts.outcomes(nae.Setting(0, "mirror"))) == 50
    assert resumed.shots == whole.shots
