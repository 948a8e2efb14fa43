"""Which vendor a sampler belongs to."""

import sys

import cirq

from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.sampler_service import SamplerService
from cirq_noisy_ae.devices.remote.vendors.aqt import AQT
from cirq_noisy_ae.devices.remote.vendors.engine import Engine
from cirq_noisy_ae.devices.remote.vendors.ionq import IonQ
from cirq_noisy_ae.devices.remote.vendors.pasqal import Pasqal

_SAMPLERS = (
    ("cirq_google", "ProcessorSampler", Engine),
    ("cirq_ionq", "Sampler", IonQ),
    ("cirq_aqt", "AQTSampler", AQT),
    ("cirq_pasqal", "PasqalSampler", Pasqal),
)


def service_of(sampler: cirq.Sampler, limits: Limits | None = None) -> SamplerService:
    """Returns the service behind a sampler, with the user's `limits` if there are any."""
    service = SamplerService(sampler)
    for library, name, vendor in _SAMPLERS:
        # No such sampler exists unless its library is loaded, and loading one takes a second.
        if isinstance(sampler, getattr(sys.modules.get(library), name, ())):
            service = vendor(sampler)
    service.restrict(limits)
    return service
