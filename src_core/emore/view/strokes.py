"""Lines drawn over an image, the same on the screen and in videos."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emore.data.ventricle import Ventricle
from emore.view.cine import Cine, Section
from emore.view.measurements import Measurement
from emore.view.outlines import outlines

MEASUREMENT_COLOUR, CONTOUR_COLOUR, DOUBTFUL_COLOUR = "#7dff7d", "#ff5d5d", "#ffb000"

# Enough for a heartbeat in every panel and slice, so that a playing cine finds each outline once.
_outlines = lru_cache(maxsize=1024)(outlines)


@dataclass(frozen=True, eq=False)
class Stroke:
    """A line through positions in the patient.

    Attributes:
        points: (n, 3) in LPS mm.
        closed: Whether it is an outline. An open line has a dot at each point.
        text: Written below it.
    """

    points: np.ndarray
    colour: str
    closed: bool
    text: str = ""


def contour_strokes(ventricle: Ventricle, section: Section, at: tuple[int, int]) -> list[Stroke]:
    """The cavity's border in one slice and (respiratory, cardiac) bin; amber if doubtful."""
    # Only the distance along the normal matters, so a move within the slice costs nothing.
    normal = section.plane.axes[2]
    through = tuple(np.round(normal @ section.corner, 3) * normal)
    colour = DOUBTFUL_COLOUR if ventricle.doubtful[at] else CONTOUR_COLOUR
    lines = _outlines(ventricle, at, section.plane, through)
    return [Stroke(line[::3], colour, closed=True) for line in lines]


def measurement_strokes(
    measurements: Sequence[Measurement], cine: Cine, section: Section, at: tuple[int, int]
) -> Iterator[Stroke]:
    """The measurements that belong to one slice and frame, each with its number and value.

    Args:
        measurements: All of them, in the order in which they are numbered.
        cine: The image that gives a region its values.
        section: The slice.
        at: The (respiratory, cardiac) bin of `cine`.
    """
    for number, one in enumerate(measurements, start=1):
        in_slice = one.lies_in(section.plane, section.corner, cine.voxel / 2)
        if in_slice and one.bin_of(cine, at) == at:
            text = f"{number}: {one.text(cine, at)}" if one.is_complete else ""
            yield Stroke(np.array(one.points), MEASUREMENT_COLOUR, one.kind == "region", text)
