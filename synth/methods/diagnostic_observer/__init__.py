"""The event-triggered optimal diagnostic observer of Wu, Wu, Wang and Qiu (2022)."""

from synth.contract import Method
from synth.methods.diagnostic_observer import toleranced
from synth.methods.diagnostic_observer.advice import advice
from synth.methods.diagnostic_observer.detector import certain_amplitudes, detector, promise
from synth.methods.diagnostic_observer.parameters import Parameters
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.diagnostic_observer.synthesis import require, synthesise

METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "published"}),
    require=require,
    synthesise=synthesise,
    detector=detector,
    certain_amplitudes=certain_amplitudes,
    promise=promise,
    advice=advice,
    toleranced=toleranced.METHOD,
)
