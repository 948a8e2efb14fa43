"""Each part of a sum gets its own copy of a user's method."""

import threading

import cirq
import pytest

import cirq_noisy_ae as nae
from tests.devices.remote.stand_ins import Billing

QUBIT = cirq.LineQubit(0)
SUM = nae.observable(cirq.Circuit(cirq.ry(0.7)(QUBIT)), cirq.Z(QUBIT) - 2 * cirq.X(QUBIT))


class UsesUp:
    def __init__(self, handle):
        self.shots, self.handle = [30, 20], handle

    def collect(self, run):
        run.send([nae.Job(nae.Setting(0), self.shots.pop())])


@pytest.mark.parametrize("handle", [None, threading.Lock()])
@pytest.mark.parametrize("sampler", [None, Billing()])
def test_no_term_sees_what_another_did_to_the_method(sampler, handle):
    result = nae.estimate(SUM, nae.Device(sampler), method := UsesUp(handle), seed=1)
    assert [part.shots for part in result.parts.values()] == [20, 20]
    assert method.shots == [30, 20]
