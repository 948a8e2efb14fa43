"""A run with a journal, broken off after each of its batches."""

import cirq
import pytest

import cirq_noisy_ae as nae
from tests.devices.remote.stand_ins import Billing

PROBLEM = nae.sine_integral(2, 0.5)


def simulated():
    return nae.Device(noise=nae.Depolarizing(0.95), seed=1)


def virtual():
    return nae.Device.virtual("willow_pink", seed=1, twirls=4)


@pytest.mark.parametrize(
    ("device", "method"),
    [
        (simulated, nae.MLAE()),
        (simulated, nae.TwoStep(pool=False)),
        (simulated, nae.TwoStep(400, (0, 1, 2), optimizer="gradient")),
        (simulated, nae.Adaptive(queries=10**6)),
        (simulated, nae.Adaptive(epsilon=1e-3)),
        (virtual, nae.Adaptive(queries=10**4, max_rounds=3)),
    ],
)
def test_a_resumed_run_ends_as_an_unbroken_one_and_repeats_nothing(tmp_path, device, method):
    path = tmp_path / "run.jsonl"
    whole = nae.estimate(PROBLEM, device(), method, seed=2, journal=path)
    assert whole == nae.estimate(PROBLEM, device(), method, seed=2)
    assert nae.fit(path).theta_interval == whole.theta_interval
    lines = path.read_bytes().splitlines(keepends=True)
    for finished in range(len(lines) - 1):
        path.write_bytes(b"".join(lines[: finished + 1]) + lines[finished + 1][:40])
        again = device()
        assert nae.estimate(PROBLEM, again, method, seed=2, journal=path) == whole
        assert again.shots == sum(t.shots for t in whole.counts if t.round >= finished)


@pytest.mark.parametrize(
    "change", [{"problem": nae.sine_integral(2, 0.6)}, {"method": nae.MLAE(5)}, {"seed": 3}]
)
def test_another_runs_journal_is_refused_and_left_as_it_is(tmp_path, change):
    path = tmp_path / "run.jsonl"
    call = {"problem": PROBLEM, "method": nae.MLAE(), "seed": 2, "journal": path}
    nae.estimate(device=simulated(), **call)
    before = path.read_bytes()
    with pytest.raises(nae.InputError):
        nae.estimate(device=simulated(), **call | change)
    assert path.read_bytes() == before


def test_a_finished_journal_warns_if_the_sampler_may_be_another(tmp_path):
    call = {"method": nae.MLAE(10, (0, 1)), "seed": 2, "journal": tmp_path / "run.jsonl"}
    first = nae.estimate(PROBLEM, nae.Device(Billing()), **call)
    with pytest.warns(UserWarning, match="Nothing was run"):
        assert nae.estimate(PROBLEM, nae.Device(cirq.ZerosSampler()), **call) == first
