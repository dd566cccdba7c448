"""A beating four-chamber heart and its great vessels, in LPS mm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from emore.phantom import tissues
from emore.phantom.shapes import Solid, Tissue, tube

# Places in the model's cycle, which starts at the R wave.
END_SYSTOLE, END_FILLING, ATRIAL_KICK = 0.38, 0.64, 0.82

# Contraction over the cycle, from 0 at end-diastole to 1 at end-systole.
_CONTRACTION = PchipInterpolator(
    [0, 0.03, 0.17, 0.33, END_SYSTOLE, 0.42, 0.53, END_FILLING, ATRIAL_KICK, 0.96, 1],
    [0, 0.02, 0.58, 0.98, 1.0, 0.95, 0.47, 0.26, 0.2, 0.01, 0],
)
# In mm: from the mitral valve to the apex at end-diastole, and the valve's descent in systole.
_LENGTH = 92.0
_DESCENT = 12.0


def _cavity(squeeze: float) -> tuple[float, float, float]:
    """The left ventricle's ellipsoid: its centre's distance from the valve, and its two radii."""
    length = _LENGTH - _DESCENT * squeeze
    return 0.3 * length, 0.7 * length - 8 - 3 * squeeze, 25 - 8 * squeeze


@dataclass(frozen=True, eq=False)
class Heart:
    """One subject's heart.

    Attributes:
        mitral: Centre of the mitral valve at end-diastole.
        axes: Unit rows: towards the apex, the right ventricle, and the anterior wall.
        size: Relative to an average heart.
        vigour: Relative strength of contraction.
        lesion_mm: Diameter of a bright spot in the septum.
    """

    mitral: np.ndarray
    axes: np.ndarray
    size: float
    vigour: float
    lesion_mm: float = 0.0

    @classmethod
    def drawn(cls, random: np.random.Generator) -> "Heart":
        """A heart of random size, place and tilt."""
        apical = np.array([0.63, -0.59, -0.5]) + random.uniform(-0.05, 0.05, 3)
        apical /= np.linalg.norm(apical)
        anterior = np.cross([-0.7, -0.7, 0], apical)
        anterior /= np.linalg.norm(anterior)
        return cls(
            mitral=np.array([16, -5, 10]) + random.uniform(-2, 2, 3),
            axes=np.array([apical, np.cross(apical, anterior), anterior]),
            size=random.uniform(0.94, 1.06),
            vigour=random.uniform(0.9, 1.08),
        )

    def at(self, own: ArrayLike) -> np.ndarray:
        """LPS position of points given along the heart's own axes from the mitral valve."""
        return self.mitral + self.size * np.asarray(own, float) @ self.axes

    @property
    def landmarks(self) -> dict[str, np.ndarray]:
        """The left ventricle's tip, valve and middle."""
        return {
            "apex": self.at((_LENGTH, 0, 0)),
            "mitral": self.mitral,
            "blood_pool": self.at((36, 0, 0)),
        }

    @property
    def outline(self) -> Solid:
        """A solid around all four chambers."""
        return self._solid(Tissue(1.0), (20, 18, 0), (80, 60, 52))

    @property
    def lateral_wall(self) -> np.ndarray:
        """The middle of the left ventricle's free wall, where it meets the blood."""
        return self.at((38, -24, 0))

    def volume(self, cycle: float) -> float:
        """The left ventricle's cavity below the valve plane in mm³, papillary muscles included."""
        widest, depth, radius = _cavity(self.vigour * float(_CONTRACTION(cycle)))
        cut = widest / depth
        return float(np.pi * radius**2 * depth * (2 / 3 + cut - cut**3 / 3) * self.size**3)

    def weakened(self, share: float) -> "Heart":
        """The same heart with a stroke volume that is smaller by this `share`."""
        wanted = self.volume(END_SYSTOLE) + share * (self.volume(0) - self.volume(END_SYSTOLE))
        vigour = brentq(lambda v: replace(self, vigour=v).volume(END_SYSTOLE) - wanted, 0, 2)
        return replace(self, vigour=vigour)

    def solids(self, cycle: float) -> list[Solid]:
        """The heart at this place in its cycle (0 to 1), in painting order."""
        squeeze = self.vigour * float(_CONTRACTION(cycle))
        # The valve plane descends towards an apex that stays put, which stretches the atria.
        base = _DESCENT * squeeze
        return [
            self._solid(tissues.INNER_FAT, (26, 14, -1), (70, 53 - 4 * squeeze, 44 - 3 * squeeze)),
            *self._atria(base, squeeze),
            *self._right_ventricle(base, squeeze),
            *self._left_ventricle(base, squeeze),
            *self._valves(base, cycle),
            *self._vessels,
            *self._outflow_tracts(base, squeeze),
        ]

    def _solid(
        self, tissue: Tissue, centre: ArrayLike, radii: ArrayLike, cut: float = -1e6
    ) -> Solid:
        size = self.size
        return Solid(tissue, self.at(centre), np.multiply(radii, size), self.axes, cut=cut * size)

    def _atria(self, base: float, squeeze: float) -> list[Solid]:
        walls, pools = [], []
        for blood, across, radii in (
            (tissues.VENOUS_BLOOD, (43, -11), (20, 19, 23)),
            (tissues.BLOOD, (-2, 0), (19, 20, 20)),
        ):
            centre = (base / 2 - 20, *across)
            filled = np.add(radii, (base / 2, 3.5 * squeeze, 3.5 * squeeze))
            walls.append(self._solid(tissues.MYOCARDIUM, centre, filled + 3))
            pools.append(self._solid(blood, centre, filled))
        return walls + pools

    def _right_ventricle(self, base: float, squeeze: float) -> list[Solid]:
        centre = (20 + base, 25 - squeeze, -4)
        cavity = np.array([56 - 1.3 * base, 35 - 8 * squeeze, 35 - 7 * squeeze])
        return [
            self._solid(tissues.MYOCARDIUM, centre, cavity + 4 + 1.5 * squeeze, cut=-21),
            self._solid(tissues.VENOUS_BLOOD, centre, cavity, cut=-18),
        ]

    def _left_ventricle(self, base: float, squeeze: float) -> list[Solid]:
        widest, depth, inner = _cavity(squeeze)
        centre, length = (base + widest, 0, 0), _LENGTH - base - widest
        # Muscle keeps its volume, so the wall thickens as the cavity narrows and shortens.
        outer = np.sqrt(inner**2 + (35**2 - 25**2) * _LENGTH / (_LENGTH - base))
        cavity = (depth, inner, inner)
        solids = [
            self._solid(tissues.MYOCARDIUM, centre, (length, outer, outer), cut=-widest),
            self._solid(tissues.BLOOD, centre, cavity, cut=-widest - 2),
        ]
        for angle in np.radians([125, 245]) + 0.1 * squeeze:
            place = 0.7 * inner * np.array([np.cos(angle), np.sin(angle)])
            girth = 4.8 + 0.8 * squeeze
            solids.append(
                self._solid(tissues.MYOCARDIUM, (50 + base / 3, *place), (18, girth, girth))
            )
        if self.lesion_mm:
            middle, radii = (base + widest + 8, (inner + outer) / 2 - 1, 0), np.ones(3) / self.size
            solids.append(self._solid(tissues.BLOOD, middle, radii * self.lesion_mm / 2))
        return solids

    def _valves(self, base: float, cycle: float) -> list[Solid]:
        opening = np.interp(
            cycle,
            [0, END_SYSTOLE + 0.02, 0.48, END_FILLING, ATRIAL_KICK, 0.9, 1],
            [0, 0, 1, 0.75, 0.7, 1, 0],
        )
        orifice = Tissue(0.6 + 0.35 * float(opening))
        return [
            self._solid(orifice, (base, 0, 0), (5, 14, 14)),
            self._solid(orifice, (base, 42, -9), (5, 13, 15)),
        ]

    def _outflow_tracts(self, base: float, squeeze: float) -> list[Solid]:
        aortic_root = self.at((0.6 * base - 8, 19, 23))
        pulmonary_root = self.at((0.4 * base + 10, 28, 47))
        infundibulum = [self.at((22 + base / 2, 41 - 4 * squeeze, 16)), pulmonary_root]
        return [
            *tube(tissues.VENOUS_BLOOD, infundibulum, 11 - 2.5 * squeeze),
            *tube(tissues.VENOUS_BLOOD, [pulmonary_root, (27, -28, 64)], 11 + squeeze),
            *tube(tissues.BLOOD, [self.at((16 + base, 5, 6)), aortic_root], 9.5),
            *tube(tissues.BLOOD, [aortic_root, (-9, -27, 62)], 13 + squeeze),
        ]

    @cached_property
    def _vessels(self) -> list[Solid]:
        right, left = self.at((-20, 43, -11)), self.at((-24, -4, 0))
        arch = [(-9, -27, 62), (-8, -21, 86), (0, -8, 100), (12, 12, 103), (22, 32, 92)]
        descending = [(22, 32, 92), (27, 43, 68), (27, 46, 0), (20, 34, -80), (10, 22, -190)]
        arterial = [
            (arch, 12.5),
            (descending, 10.5),
            ([(-5, -15, 96), (-14, -12, 128), (-22, -6, 190)], 5.5),
            ([(4, -2, 104), (14, -2, 190)], 4),
            ([(14, 14, 104), (26, 14, 135), (60, 8, 160)], 4.5),
            *(([left, (x, 22, z)], 5) for x in (-44, 48) for z in (14, 38)),
        ]
        venous = [
            ([(27, -28, 64), (24, -4, 68)], 11.5),
            ([(56, 16, 60), (24, -4, 69), (-8, 3, 62), (-52, 10, 52)], 8),
            ([right, (-35, -14, 55), (-32, -12, 112), (-40, -8, 190)], 8.5),
            ([right, (-28, 4, -40), (-26, 14, -190)], 9.5),
        ]
        return [
            rod
            for blood, vessels in ((tissues.VENOUS_BLOOD, venous), (tissues.BLOOD, arterial))
            for points, radius in vessels
            for rod in tube(blood, np.array(points), radius)
        ]
