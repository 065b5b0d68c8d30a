"""A residual bank's design.json, read once for all of its claims."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from ...luenberger import Generator
from ...reading import Part, read_model


@dataclass(frozen=True)
class Residual(Generator):
    seen: tuple[bool, ...]
    """For each fault, whether the structure says that it responds."""


class BankDesign:
    def __init__(self, design: Mapping[str, Any]) -> None:
        root = Part(design)
        self.model = model = read_model(design)
        self.case, self.parameters, self.certificates = root["case"], root["parameters"], root["certificates"]
        self.settings = self.case["detector"]
        self.decoupled = self._numbers("decoupled", 1, len(model.bound))

        orders = self._numbers("orders", 0, len(model.A))
        if "W" in self.parameters["generator"]:
            raise self.parameters["generator"].malformed("W", "must be absent")
        self.stacked = g = Generator.read(self.parameters["generator"], model, len(orders))
        if not orders or sum(orders) != len(g.F):
            raise self.parameters.malformed("orders", "must be those of the generator's residuals")
        structure = self.parameters.matrix("structure", len(orders), len(model.faults))
        if not set(structure.entries()) <= {0, 1}:
            raise self.parameters.malformed("structure", "must consist of 0 and 1")
        blocks = [slice(*ends) for ends in pairwise(accumulate(orders, initial=0))]
        self.residuals = [
            Residual(
                *(g.T[z], g.F[z, z], g.O[z], g.L[z], g.V[i], g.N[i, z], g.Q[i]),
                seen=tuple(map(bool, structure[i].entries())),
            )
            for i, z in enumerate(blocks)
        ]

        storages = self.certificates.parts("residuals")
        if len(storages) != len(orders):
            raise self.certificates.malformed("residuals", "must have one entry for each residual")
        self.storages = [part.symmetric("P", order) for part, order in zip(storages, orders, strict=True)]

    def _numbers(self, key: str, lowest: int, highest: int) -> list[int]:
        numbers = self.parameters.content.get(key)
        if not isinstance(numbers, list | tuple) or not all(
            type(number) is int and lowest <= number <= highest for number in numbers
        ):
            raise self.parameters.malformed(
                key, f"must be a list of whole numbers from {lowest} to {highest}"
            )
        return list(numbers)
