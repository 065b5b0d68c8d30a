"""A filter for sensors with dead zones and saturation, after Huang and He (J. Control Sci. Eng., 2017)."""

from synth.contract import Method
from synth.methods.stated_sizes import with_stated_sizes
from synth.methods.tobit.detector import detector
from synth.methods.tobit.parameters import Parameters
from synth.methods.tobit.settings import Settings
from synth.methods.tobit.synthesis import require, synthesise

METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "sensor", "published"}),
    require=require,
    synthesise=with_stated_sizes(synthesise),
    detector=detector,
)
