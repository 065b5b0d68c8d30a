"""The Kalman test, and a check of each sensor against relations that a healthy log has shown."""

from synth.contract import Method
from synth.methods.cross_check.detector import detector
from synth.methods.cross_check.settings import Parameters, Settings
from synth.methods.cross_check.synthesis import require, synthesise
from synth.methods.stated_sizes import with_stated_sizes

METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "time-varying", "uncertainty"}),
    require=require,
    synthesise=with_stated_sizes(synthesise),
    detector=detector,
)
