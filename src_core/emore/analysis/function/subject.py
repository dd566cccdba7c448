"""Whom a report is about."""

import math
from dataclasses import dataclass

from emore.utils.errors import InputError

# From a newborn to the largest adult. A value outside is in another unit, or a slip.
HEIGHT_CM, WEIGHT_KG = (30.0, 250.0), (1.0, 400.0)


@dataclass(frozen=True)
class Subject:
    """What the user has typed. It is written into the report and nowhere else."""

    name: str = ""
    height_cm: float | None = None
    weight_kg: float | None = None

    def __post_init__(self) -> None:
        for name, value, unit, (low, high) in (
            ("height", self.height_cm, "cm", HEIGHT_CM),
            ("weight", self.weight_kg, "kg", WEIGHT_KG),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(
                    f"The {name} is {value:g} {unit}. Give one from {low:g} to {high:g} {unit}."
                )
        if (self.height_cm is None) != (self.weight_kg is None):
            raise InputError(
                "Indexed volumes need the height and the weight. Give both, or neither."
            )

    @property
    def surface_m2(self) -> float | None:
        """The body surface area by Mosteller's formula, if height and weight are known."""
        if self.height_cm is None or self.weight_kg is None:
            return None
        return math.sqrt(self.height_cm * self.weight_kg / 3600)
