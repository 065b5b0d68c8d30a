"""A diagnostic observer's design.json, read once for all of its claims."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ...exact import Matrix, block, exact, identity, zeros
from ...luenberger import Observer
from ...reading import Part, read_model
from ..deadlines import Deadline


class ObserverDesign:
    def __init__(self, design: Mapping[str, Any]) -> None:
        root = Part(design)
        self.model = model = read_model(design)
        self.parameters, self.certificates = root["parameters"], root["certificates"]
        self.settings = root["case"]["detector"]
        p, n = model.C.shape
        self.has_gammas = "gamma_d" in self.parameters or "plant" in self.certificates
        """An unstable plant has none."""
        self.deadline = Deadline.of(root["case"])
        self.may_be_weighted = self.deadline is not None or not self.has_gammas

        self.observer = Observer.read(self.parameters, model)
        self.running_part, self.L0 = self.parameters, zeros(len(self.observer.T), p)
        if "post_filter" in self.parameters:
            self.running_part = self.parameters["post_filter"]["combined"]
            self.L0 = self.parameters["post_filter"].matrix("L0", *self.L0.shape)
        self.running = Observer.read(self.running_part, model)

        self.units = self.certificates.vector("state_units", n)
        if self.units.min() <= 0:
            raise self.certificates.malformed("state_units", "must be positive")

        # The paper's d is the case's disturbances, followed by the sources of its noise.
        self.noise_level = model.bound.max() or Fraction(1)
        self.noise_entry = self.certificates.matrix("noise_entry", n + p)
        self.Bd = block([[model.Bd, self.noise_entry[:n]]])
        self.Dd = block([[model.Dd, self.noise_entry[n:]]])

        trigger = root["case"]["trigger"]
        kind = trigger.text("kind", "periodic", "relative", "send-on-delta")
        self.omega = identity(p) if kind == "periodic" else trigger.symmetric("omega", p)
        # ey' omega ey <= delta y' omega y + level^2.
        self.delta = trigger.number("delta") if kind == "relative" else Fraction(0)
        self.level = trigger.number("delta") if kind == "send-on-delta" else Fraction(0)
        if self.delta < 0 or self.level < 0:
            raise trigger.malformed("delta", "must not be negative")

    @property
    def windowed(self) -> bool:
        """Whether the alarm comes from the threshold (35)."""
        published = self.settings.text("variant", "recommended", "published") == "published"
        return self.settings.text("threshold", "envelope", "lmi") == "lmi" or published

    def setting(self, key: str) -> Matrix:
        """A matrix of [detector], which may have been typed as a number or a flat list."""
        value = self.settings.content[key]
        if not isinstance(value, list):
            return exact(self.settings.number(key))
        return (
            self.settings.matrix(key) if value and isinstance(value[0], list) else self.settings.vector(key)
        )
