"""Planes in the patient's LPS coordinates, oriented as radiologists read them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from emore.data.geometry import Triple, triple
from emore.utils.errors import InputError

_LEFT, _POSTERIOR, _HEAD = np.eye(3)
LETTERS = ("RL", "AP", "FH")
_WORDS = {"A": "ant", "P": "post", "H": "head", "F": "foot", "L": "left", "R": "right"}


@dataclass(frozen=True)
class Plane:
    """An orientation: the unit vectors that point down and to the right on the screen."""

    down: Triple
    right: Triple

    @property
    def axes(self) -> np.ndarray:
        """Rows: down, right, and into the screen."""
        return np.array([self.down, self.right, np.cross(self.right, self.down)])

    def turned(self, rotation: ArrayLike) -> "Plane":
        """Rotated about the vector `rotation` by its length in degrees."""
        down, right = Rotation.from_rotvec(rotation, degrees=True).apply([self.down, self.right])
        return Plane(triple(down), triple(right))

    def letters(self) -> tuple[str, str, str, str]:
        """What lies beyond the top, bottom, left and right edge."""
        down, right = self.axes[:2]
        return _towards(-down), _towards(down), _towards(-right), _towards(right)

    def edge_labels(self) -> list[str]:
        """`letters` to be written on an image. Pairs are spelled out: LA would be the atrium."""
        return [edge if len(edge) == 1 else in_words(edge) for edge in self.letters()]


STANDARD_PLANES = {
    "axial": Plane(triple(_POSTERIOR), triple(_LEFT)),
    "coronal": Plane(triple(-_HEAD), triple(_LEFT)),
    "sagittal": Plane(triple(-_HEAD), triple(_POSTERIOR)),
}
CARDIAC_PLANES = ("short-axis", "two-chamber", "four-chamber")
THREE_CHAMBER = "three-chamber"
MARKED_PLANES = (*CARDIAC_PLANES, THREE_CHAMBER)


def standard_plane(name: str) -> Plane:
    """The axial, coronal or sagittal plane."""
    if name not in STANDARD_PLANES:
        raise InputError(f"There is no plane {name!r}. Choose from {', '.join(STANDARD_PLANES)}.")
    return STANDARD_PLANES[name]


def cardiac_planes(apex: ArrayLike, mitral: ArrayLike) -> dict[str, Plane]:
    """The `MARKED_PLANES`, on the left ventricle's long axis. The first three are perpendicular.

    The two-chamber plane is the vertical one. The short axis is seen from the apex. The
    three-chamber plane lies where the outflow tract usually does, between front and septum.
    """
    towards_base = np.subtract(mitral, apex)
    if np.linalg.norm(towards_base) < 1:
        raise InputError("The apex and the mitral valve are at the same place. Mark them again.")
    towards_base = towards_base / np.linalg.norm(towards_base)
    down = -_HEAD if abs(towards_base[2]) < 0.95 else _POSTERIOR
    down = down - towards_base * (down @ towards_base)
    down /= np.linalg.norm(down)
    lateral = np.cross(down, towards_base)
    from_outflow = (down + lateral) / np.sqrt(2)
    planes = (
        (down, lateral),
        (down, towards_base),
        (towards_base, lateral),
        (from_outflow, towards_base),
    )
    return {
        name: Plane(triple(first), triple(second))
        for name, (first, second) in zip(MARKED_PLANES, planes, strict=True)
    }


def in_words(letters: str) -> str:
    """A direction such as "LA" as "left-ant"."""
    return "-".join(_WORDS.get(letter, letter) for letter in letters)


def _towards(direction: np.ndarray) -> str:
    order = np.argsort(-np.abs(direction))[:2]
    return "".join(LETTERS[i][int(direction[i] > 0)] for i in order if abs(direction[i]) > 0.35)
