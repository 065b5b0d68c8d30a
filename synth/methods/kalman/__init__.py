"""A Kalman filter and a test of its innovations, after Zhang et al., Neurocomputing 2020."""

from synth.contract import Method
from synth.methods.kalman.detector import detector
from synth.methods.kalman.settings import Parameters, Settings
from synth.methods.kalman.synthesis import require, synthesise
from synth.methods.stated_sizes import with_stated_sizes

METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "time-varying", "uncertainty", "published"}),
    require=require,
    synthesise=with_stated_sizes(synthesise),
    detector=detector,
)
