"""Event-triggered interacting multiple models, after Jin, Hu, Li and Sun (IEEE Access, 2019)."""

from synth.contract import Method
from synth.methods.imm.detector import detector
from synth.methods.imm.parameters import Parameters
from synth.methods.imm.settings import Settings
from synth.methods.imm.synthesis import require, synthesise
from synth.methods.stated_sizes import with_stated_sizes

METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "innovation", "published"}),
    require=require,
    synthesise=with_stated_sizes(synthesise),
    detector=detector,
)
