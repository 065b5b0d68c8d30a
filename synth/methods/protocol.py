"""All that a method is written against, from one place."""

from synth.contract import Detector, Effort, Feature, Findings, Method, Node, Remote, Synthesis
from synth.network.messages import Evidence, Known, Received, Uplink

__all__ = [
    "Detector",
    "Effort",
    "Evidence",
    "Feature",
    "Findings",
    "Known",
    "Method",
    "Node",
    "Received",
    "Remote",
    "Synthesis",
    "Uplink",
]
