"""What a panel of the viewer shows, for pictures that are to show the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emore.data.geometry import Triple, triple
from emore.view.cine import Cine, Section
from emore.view.planes import STANDARD_PLANES, Plane

_PIXELS = 512
_BAR_LENGTHS_MM = (1, 2, 5, 10, 20, 50, 100)


@dataclass(frozen=True, kw_only=True)
class Framing:
    """A plane, the part of it that is seen, and its grey levels. Positions are LPS mm.

    Attributes:
        crosshair: A position in the plane.
        window: The values at black and white.
        slab: Thickness over which the maximum is taken; 0 for a thin slice.
        centre, size: The middle of what is seen, and its height and width. `None` shows it all.
        respiratory, cardiac: The bin on screen.
    """

    plane: Plane
    crosshair: Triple
    window: tuple[float, float]
    slab: float = 0.0
    centre: Triple | None = None
    size: tuple[float, float] | None = None
    respiratory: int = 0
    cardiac: int = 0

    @classmethod
    def of(cls, cine: Cine, plane: Plane | None = None) -> "Framing":
        """All of a plane through the heart: by default sagittal, or a 2D image's own."""
        plane = plane or cine.flat_plane() or STANDARD_PLANES["sagittal"]
        return cls(plane=plane, crosshair=cine.heart(), window=cine.window())

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Framing":
        """From the JSON form of the fields, as `Result.view` holds it under "framing"."""
        values = {name: as_tuples(value) for name, value in stored.items() if name != "plane"}
        plane = Plane(triple(stored["plane"]["down"]), triple(stored["plane"]["right"]))
        return cls(plane=plane, **values)

    def section(self, cine: Cine, pixels: int = _PIXELS) -> Section:
        """What is seen of `cine`. If it is zoomed, its longer side has this many `pixels`."""
        if self.centre is None or self.size is None:
            return cine.section(self.plane, self.crosshair, slab=self.slab)
        pixel = max(self.size) / pixels
        rows, columns = (max(2, round(length / pixel)) for length in self.size)
        down, right, normal = self.plane.axes
        middle = self.centre + normal * (np.subtract(self.crosshair, self.centre) @ normal)
        corner = middle - pixel * ((rows - 1) * down + (columns - 1) * right) / 2
        return Section(self.plane, triple(corner), (rows, columns), pixel, self.slab)


def scale_bar_mm(width_mm: float) -> int:
    """A round length that takes at most a quarter of a picture this wide."""
    return max([1, *(length for length in _BAR_LENGTHS_MM if length < width_mm / 4)])


def as_tuples(value: Any) -> Any:
    """JSON data with its lists as tuples."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value
