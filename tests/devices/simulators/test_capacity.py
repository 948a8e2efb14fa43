"""A container's limits, read from files laid out as Linux lays them out."""

import warnings

import cirq
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.studies.cells import CheckedStudy
from cirq_noisy_ae.studies.study import read_study
from tests.devices.recording import Recorder

GIB = 2**30
LAYOUTS = {
    "version 2": {
        "proc/self/cgroup": "0::/\n",
        "sys/fs/cgroup/memory.max": f"{GIB}\n",
        "sys/fs/cgroup/cpu.max": "50000 100000\n",
    },
    "version 2, limited further up": {
        "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
        "sys/fs/cgroup/slurm/job_7/step_0/cpu.max": "max 100000\n",
        "sys/fs/cgroup/slurm/job_7/memory.max": f"{GIB}\n",
        "sys/fs/cgroup/slurm/cpu.max": "100000 100000\n",
    },
    "version 1, under the host's name": {
        "proc/self/cgroup": "4:memory:/docker/a:b\n2:cpu,cpuacct:/docker/a:b\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{GIB}\n",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "100000\n",
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    },
}


def lay_out(files, root, monkeypatch):
    monkeypatch.setattr(capacity, "_ROOT", root)
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_containers_limits_are_read(layout, tmp_path, monkeypatch):
    lay_out(LAYOUTS[layout], tmp_path, monkeypatch)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert (capacity.memory(), capacity.threads()) == (GIB, 1)
    with pytest.raises(nae.InputError, match=r"26 qubits, which take 3\.0 GiB.* 1\.0 GiB"):
        nae.estimate(nae.sine_integral(25, 0.5))


def test_no_limit_leaves_the_hosts(tmp_path, monkeypatch):
    lay_out({}, tmp_path, monkeypatch)
    host = capacity.memory(), capacity.cores()
    files = {
        "proc/self/cgroup": "4:memory:/\n2:cpu:/\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1\n",
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    }
    lay_out(files, tmp_path, monkeypatch)
    assert (capacity.memory(), capacity.cores()) == host


def test_a_sweep_starts_no_more_workers_than_fit(tmp_path, monkeypatch):
    lay_out(LAYOUTS["version 2"], tmp_path, monkeypatch)
    # Six states of 2**22 amplitudes take 192 MiB, and an interpreter 256.
    fit = [
        CheckedStudy(read_study({"problem": "sine", "queries": 1000, **options})).processes
        for options in ({"n": 2}, {"n": [2, 21]}, {"n": 10, "two_qubit_error": 1e-3, "spare": 0})
    ]
    assert fit == [3, 2, 2]


def test_a_run_of_hours_is_announced_before_its_first_shot():
    device = nae.Device(noise=cirq.depolarize(1e-3))
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="hours"):
        nae.estimate(nae.sine_integral(19, 0.5), device, nae.Adaptive(queries=10**7))
    assert device.shots == 0


@pytest.mark.parametrize("noise", [cirq.depolarize(1e-3), nae.GateNoise(two_qubit=1e-3)])
def test_a_run_that_does_not_fit_is_refused_and_not_announced(noise):
    with warnings.catch_warnings(action="error"), pytest.raises(nae.InputError, match="41 qubits"):
        nae.estimate(nae.sine_integral(40), nae.Device(noise=noise), nae.Adaptive(queries=1000))


def test_a_sampler_is_not_taken_ever_deeper():
    problem, recorder = nae.sine_integral(3, 0.5), Recorder()
    limit = 4000 // len(list(problem.experiments.iteration.all_operations()))
    assert nae.Device(recorder).driver.backend.usual_depth(problem) == limit
    device = nae.Device()
    assert device.driver.backend.usual_depth(problem) is None
    device.driver.backend.usual_depth = lambda problem: limit
    held, free = (
        nae.estimate(problem, device, nae.Adaptive(max_depth=most), seed=1) for most in (None, 1000)
    )
    depths = [max(tally.setting.depth for tally in each.counts) for each in (held, free)]
    assert depths[0] <= limit < depths[1]
    assert "max_depth" in held.warnings[-1] and not free.warnings
