"""A pattern read from its own qubits: what is sent, how it is misread, and what a fit does."""

import json
import math

import attrs
import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.compiler.gates.pattern_readout import PatternReadout
from cirq_noisy_ae.devices.remote.paid import Order
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.hardware import HardwareModel
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.results.storage.ledger import Ledger
from tests.compiler.test_endings import DEVICES, layers, random_problem
from tests.compiler.test_spare import ALL_COUPLED
from tests.devices.recording import Recorder, chances
from tests.devices.remote.offline.test_exchange import answered

Q = cirq.LineQubit.range(4)
GOOD = {Q[0]: 1, Q[1]: 0, Q[2]: 1, Q[3]: 1}
PROBLEM = nae.Problem(layers(Q, np.random.default_rng(3), 1), good=GOOD)
CALIBRATION = [nae.Setting(0, "prepare0"), nae.Setting(0, "prepare1")]


def sent(device, problem, settings, shots):
    jobs = [nae.Job(setting, shots) for setting in settings]
    tallies = device.driver.run(problem, jobs, 0, np.random.default_rng(1))
    return device.driver.backend.no_counts(problem).extended(tallies)


def near(hits, shots, chance):
    return abs(hits - shots * chance) <= 4 * math.sqrt(shots * chance * (1 - chance))


@pytest.mark.parametrize("number", range(len(DEVICES)))
@pytest.mark.parametrize("kind", ["patterns", "threshold", "overlapping flips"])
def test_a_run_reads_the_sources_chances(kind, number):
    problem, device = random_problem(kind, number, 5), nae.Device(**DEVICES[number])
    settings = [nae.Setting(0), nae.Setting(2), nae.Setting(3, "reference"), *CALIBRATION]
    counts, theta = sent(device, problem, settings, 10**7), nae.true_theta(problem)
    expected = [math.sin(turns * theta) ** 2 for turns in (1, 5, 1)] + [0, 1]
    for setting, chance in zip(settings, expected, strict=True):
        assert near(counts.outcomes(setting)[1], 10**7, chance)
    assert not any(tally.spoiled for tally in counts)


def test_a_sampler_gets_no_gate_that_writes_the_flag_and_its_bits_are_matched():
    sampler = Recorder(cirq.Simulator(seed=1))
    device = nae.Device(sampler, target=ALL_COUPLED, spare=1, twirls=0)
    counts = sent(device, PROBLEM, [nae.Setting(0)], 4000)
    ((circuit, _),) = sampler.circuits()
    assert sum(len(each.qubits) == 2 for each in circuit.all_operations()) == 2
    assert len(circuit[-1].operations[0].qubits) == len(Q) + len(counts.spare)
    assert near(counts.outcomes(0)[1], 4000, math.sin(nae.true_theta(PROBLEM)) ** 2)


def test_a_circuit_that_leaves_the_package_still_ends_with_the_flag():
    circuit = nae.Device(target=ALL_COUPLED, spare=1).circuit(PROBLEM, 1)
    assert chances(circuit)[1::2].sum() == pytest.approx(math.sin(3 * nae.true_theta(PROBLEM)) ** 2)


def test_each_bit_is_misread_on_its_own():
    rate, shots = 0.03, 10**7
    device = nae.Device(noise=nae.GateNoise(0.0, 0.0, rate))
    counts = sent(device, PROBLEM, [nae.Setting(0), *CALIBRATION], shots)
    state = layers(Q, np.random.default_rng(3), 1).final_state_vector(dtype=np.complex128)
    wrong = np.array([(bits ^ 0b1011).bit_count() for bits in range(16)])
    as_good = rate**wrong * (1 - rate) ** (4 - wrong)
    expected = [np.abs(state) ** 2 @ as_good, rate * (1 - rate) ** 3, (1 - rate) ** 4]
    for setting, chance in zip([nae.Setting(0), *CALIBRATION], expected, strict=True):
        assert near(counts.outcomes(setting)[1], shots, chance)
    assert counts.sensitive_bits == ((4, 4), (0, 1))


def test_information_is_that_of_the_patterns_bits():
    problem = nae.Problem(cirq.Circuit(cirq.ry(1.1).on_each(Q[:2])), good={Q[0]: 1, Q[1]: 1})
    rate, theta = 0.04, nae.true_theta(problem)
    one = math.sin(0.55) ** 2
    hit, false = (1 - rate) ** 2, (one * (1 - rate) + (1 - one) * rate) ** 2
    false = (false - one**2 * hit) / (1 - one**2)
    chance, slope = false + (hit - false) * one**2, (hit - false) * math.sin(2 * theta)
    found = nae.information(problem, nae.Device(noise=nae.GateNoise(0.0, 0.0, rate)), [0])
    assert found.flag[0] == pytest.approx(slope**2 / (chance * (1 - chance)))


@pytest.mark.parametrize(
    ("good", "gates", "chosen"),
    [
        (np.arange(16) == 5, 0, True),
        (np.array([k.bit_count() % 2 == 1 for k in range(16)]), 4, False),
        (np.array([k.bit_count() % 2 == 1 for k in range(16)]), 40, True),
        (np.arange(2**9) == 0, 100, False),
    ],
)
def test_the_flag_is_kept_where_it_is_misread_less(good, gates, chosen):
    places = range(len(good).bit_length() - 1)
    assert (PatternReadout.if_better(places, good, gates) is not None) == chosen


@pytest.mark.parametrize("neighbours", [0, 1])
def test_the_interval_holds_whether_or_not_the_bad_branch_borders_on_the_pattern(neighbours):
    """Both calibrate alike, yet bad shots read good 360 times as often in the second."""
    first = cirq.ry(0.1).on(Q[0])
    rest = cirq.X.on_each(Q[1:3]) if neighbours else [cirq.CX(Q[0], qubit) for qubit in Q[1:3]]
    problem = nae.Problem(cirq.Circuit(first, rest), good=dict.fromkeys(Q[:3], 1))
    device = nae.Device(noise=nae.GateNoise(1e-4, 1e-5, 0.05))
    result = nae.estimate(problem, device, nae.MLAE(10**6, (0, 1, 2, 4, 8)), seed=1)
    low, high = result.theta_interval
    assert low < 0.05 < high and not any("misfit" in each for each in result.warnings)
    misread = 0.05 * 0.95**2 if neighbours else 0.05**3
    # The bad branch's misreads are all but the whole of what is good at depth 0.
    assert result.parameters["flag_stray_good"] == pytest.approx(misread, abs=math.sin(0.05) ** 2)


def test_a_fit_never_pools_a_pattern_with_the_flag():
    training = Tally(nae.Setting(1, "training"), (70, 30))
    pairs = zip(CALIBRATION, [(8000, 2000), (3000, 7000)], strict=True)
    counts = nae.Counts([training, *(Tally(*pair) for pair in pairs)], 3, 1 / 8, gate_noise=True)
    stray = HardwareModel.names.index("flag_stray_bad")
    assert HardwareModel(counts, 0.05).mean[stray] == pytest.approx(0.3)
    counts = attrs.evolve(counts, sensitive_bits=((3, 3), (0, 1)))
    assert Sample.of(counts).observed.sum() == 100
    assert HardwareModel(counts, 0.05).mean[stray] < 0.1
    counts = counts.extended([Tally(nae.Setting(2), (5, 6))])
    assert Sample.of(counts).observed.sum() == 11
    assert HardwareModel(counts, 0.05).mean[stray : stray + 2] == pytest.approx([0.3, 0.1])


def test_a_journal_keeps_the_kind_of_readout_and_refuses_another(tmp_path):
    path, method = tmp_path / "run.jsonl", nae.MLAE(200, (0, 1, 2, 3))

    def run():
        device = nae.Device(cirq.Simulator(seed=1), target=ALL_COUPLED, twirls=0)
        return nae.estimate(PROBLEM, device, method, seed=1, journal=path)

    result = run()
    assert nae.fit(path).theta_interval == result.theta_interval
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    header = json.loads(header)
    assert header["counts"].pop("sensitive_bits") == [[4, 4], [0, 1]]
    path.write_text("\n".join([json.dumps(header), *lines, ""]), encoding="utf-8")
    with pytest.raises(nae.InputError, match="one fit cannot hold both"):
        run()


@pytest.mark.parametrize("bits", [((1, 1),), ((2, 1), (0, 1)), ((0, 0), (0, 1)), ((3, 3), (0, 1))])
def test_impossible_sensitive_bits_are_refused(bits):
    with pytest.raises(nae.InputError, match="two pairs"):
        nae.Counts(qubits=2, sensitive_bits=bits)


@pytest.mark.parametrize("settled", [False, True])
def test_counts_that_come_back_in_a_later_process_are_matched_to_the_pattern(tmp_path, settled):
    """A method that no longer asks for the waiting batch still fetches it."""

    class Method:
        def collect(self, run):
            run.other_batches = "all"
            run.send([nae.Job(nae.Setting(0), 3000 + settled * (tmp_path / "round_0").exists())])

    def run():
        return nae.estimate(PROBLEM, nae.Device.offline(tmp_path, twirls=2), Method(), seed=1)

    with pytest.raises(nae.Pending) as waiting:
        run()
    home = waiting.value.folder
    (home / "counts.json").write_text(json.dumps(answered(home)), encoding="utf-8")
    counts = run().counts
    assert counts.shots == 3000 and not any(tally.spoiled for tally in counts)
    assert near(counts.outcomes(0)[1], 3000, math.sin(nae.true_theta(PROBLEM)) ** 2)


def test_an_offline_pattern_whose_qubits_never_read_1_is_read_in_either_order(tmp_path):
    turns = cirq.Circuit(cirq.ry(1.0).on(Q[0]), cirq.ry(0.3).on(Q[1]), cirq.I(Q[2]))
    problem, found = nae.Problem(turns, good={Q[0]: 1, Q[1]: 0, Q[2]: 0}), []

    class Method:
        def collect(self, run):
            run.send([nae.Job(nae.Setting(0), 3000)])

    for step in (1, -1):
        device = nae.Device.offline(tmp_path / str(step), twirls=1)
        with pytest.raises(nae.Pending) as waiting:
            nae.estimate(problem, device, Method(), seed=1)
        entries = answered(waiting.value.folder)
        entries = {f: {bits[::step]: n for bits, n in own.items()} for f, own in entries.items()}
        (waiting.value.folder / "counts.json").write_text(json.dumps(entries), encoding="utf-8")
        found.append(nae.estimate(problem, device, Method(), seed=1).counts.outcomes(0)[1])
    assert all(near(good, 3000, (math.sin(0.5) * math.cos(0.15)) ** 2) for good in found)


@pytest.mark.parametrize("seed", range(8))
def test_a_run_goes_on_with_its_qubits_and_its_kind_of_circuit_under_a_new_calibration(seed):
    providers = pytest.importorskip("qiskit.providers.fake_provider")
    line = [pair for k in range(7) for pair in ([k, k + 1], [k + 1, k])]
    before, after = (
        nae.Device.qiskit(
            providers.GenericBackendV2(8, ["cz", "rz", "sx", "x"], coupling_map=line, seed=day)
        ).driver.backend
        for day in (1, 2)
    )
    problem, ledger = random_problem(["patterns", "pauli"][seed % 2], seed, 4), Ledger([])
    first, second = (own._compiled(Order(problem, [], None, ledger)) for own in (before, after))
    assert set(second.qubits) <= set(first.qubits)
    assert (second.reflected, second.good_fraction) == (first.reflected, first.good_fraction)
    if first.pattern:
        assert [second.qubits[k] for k in second.read] == [first.qubits[k] for k in first.read]
