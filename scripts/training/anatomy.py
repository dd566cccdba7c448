"""Random hearts in random chests. Their labels are model-labelled: they follow from the drawing.

Positions are in mm from the middle of the mitral valve: x towards the septum, y towards the
anterior wall and z towards the apex. Brightness is a share of the blood's. The ranges are wider
than nature's on purpose, so that a real heart is one more variation. Nothing is shared with
`emore.phantom`, which therefore remains a test.
"""

from dataclasses import dataclass

import numpy as np

from .canvas import Canvas


@dataclass(frozen=True)
class Build:
    """The main measures of one left ventricle at one moment.

    Attributes:
        radius, length: Of the cavity.
        wall: Its mean thickness.
        narrowing: The share of its end-diastolic radius that the cavity has lost.
        annulus: The radius at the valve, as a share of `radius`.
        plain: Whether it is made of smooth solids, as the hearts of simulators are.
    """

    radius: float
    length: float
    wall: float
    narrowing: float
    annulus: float
    plain: bool

    @classmethod
    def drawn(cls, random: np.random.Generator) -> "Build":
        """A small, normal, dilated or hypertrophic ventricle, at any time of the beat."""
        uniform = random.uniform
        plain, thick = random.random() < 0.36, random.random() < 0.22
        radius = uniform(17, 28) if thick else random.triangular(16, 25, 41)
        length = uniform(0.82, 1.18) * (42 + 1.6 * radius)
        wall = uniform(10, 19) if thick else uniform(4, 11)
        strongest = 0.75 if thick else np.interp(radius, (26, 38), (0.55, 0.2))
        narrowing = 0.0 if random.random() < 0.3 else uniform(0, strongest)
        inner = radius * (1 - narrowing)
        # Muscle keeps its volume, so the wall thickens as the cavity narrows.
        outer = np.sqrt(inner**2 + (2 * radius * wall + wall**2) * (1 + 0.2 * narrowing))
        # The valve's ring narrows less than the cavity. Simulators often close the base.
        annulus = uniform(0.68, 1.0) / (1 - 0.5 * narrowing)
        if plain and random.random() < 0.45:
            annulus = max(0.0, uniform(-0.9, 0.6))
        shortened = length * (1 - uniform(0.25, 0.6) * narrowing)
        return cls(inner, float(shortened), float(outer - inner), narrowing, annulus, plain)


def draw_chest(canvas: Canvas, build: Build) -> np.ndarray:
    """Paint a heart and its surroundings, and return (3, ...) shares of each voxel.

    They are the pool (cavity and left atrium), the cavity alone, and the cavity's wall. The
    cavity's border cuts across the outflow tract, as the Sunnybrook cardiologists' contours do.
    """
    return _Chest(canvas, build).draw()


class _Chest:
    def __init__(self, canvas: Canvas, build: Build) -> None:
        self.canvas, self.build, self.random = canvas, build, canvas.random
        uniform = self.uniform = canvas.random.uniform
        x, y, z = canvas.points
        self.outer_radius = build.radius + build.wall
        self.roughness = uniform(0, 0.4) if build.plain else uniform(0.5, 1.3)
        self.coarse, self.fine = canvas.texture(uniform(14, 30)), canvas.texture(uniform(4, 8))
        self.muscle = self._tissue(uniform(0.08, 0.4) if uniform() < 0.75 else uniform(0.4, 0.62))
        self.blood = self._tissue(1.0, 0.06)
        self.venous = self._tissue(uniform(0.7, 1.15), 0.06)
        self.fat = self._tissue(uniform(0.8, 1.7) if uniform() < 0.5 else uniform(0.05, 0.7), 0.15)
        # The valve plane is not quite square to the long axis.
        slant = self.random.normal(0, 0.02 if build.plain else 0.08, 2).tolist()
        self.below_valve = z + slant[0] * x + slant[1] * y

    def draw(self) -> np.ndarray:
        canvas, build, uniform = self.canvas, self.build, self.uniform
        inside, outside = self._left_ventricle()
        atrium, right_heart = self._left_atrium(), self._right_heart()
        outflow, aorta = self._aorta()
        thin_wall = uniform(0.5, 6 if build.plain else 2.5)
        others = np.maximum.reduce([atrium, right_heart, aorta]) + thin_wall

        self._surroundings()
        if build.plain and uniform() < 0.35:  # A heart that lies in one even tissue.
            even = np.maximum(outside, others) + uniform(5, 35) + 6 * self.coarse
            canvas.paint(even, self.muscle * uniform(0.5, 1.5))
        else:
            self._fat(np.maximum(outside, others))
        canvas.paint(others, self.muscle)
        canvas.paint(right_heart, self.venous)
        self._trabeculae(np.minimum(right_heart, self.below_valve - 15), uniform(2, 9))
        canvas.paint(np.maximum(atrium, aorta) + thin_wall, self.muscle)
        canvas.paint(outside, self.muscle)
        pool = np.maximum(np.minimum(inside, self.below_valve + 2 * (build.annulus > 0)), atrium)
        canvas.paint(np.maximum.reduce([pool, aorta, outflow]), self.blood)
        if not build.plain:
            self._trabeculae(inside, uniform(0, 7), spare_septum=True)
        self._papillary_muscles(inside)
        self._leaflets(pool)

        pool_share = canvas.share(pool)
        cavity_share = np.minimum(pool_share, canvas.share(self.below_valve))
        wall_share = np.maximum(canvas.share(outside) - canvas.share(np.maximum(pool, outflow)), 0)
        return np.array([pool_share, cavity_share, wall_share])

    def _tissue(self, brightness: float, unevenness: float = 0.1) -> np.ndarray:
        coarse, fine = (self.roughness * self.random.normal(0, unevenness, 2)).tolist()
        return brightness * np.exp(coarse * self.coarse + 0.6 * fine * self.fine)

    def _left_ventricle(self) -> tuple[np.ndarray, np.ndarray]:
        """The cavity, which goes on beyond the valve, and the outside of its wall."""
        canvas, build, uniform = self.canvas, self.build, self.uniform
        x, y, z = canvas.points
        angle, from_axis = np.arctan2(y, x), np.hypot(x, y)
        lobes = 1 + sum(
            self.roughness * uniform(0, most) * np.cos(order * angle + uniform(0, 7))
            for order, most in ((2, 0.11), (3, 0.04))
        )
        if not build.plain and uniform() < 0.2:  # A loaded right ventricle flattens the septum.
            lobes = lobes / np.maximum(1, np.cos(angle) / uniform(0.55, 0.9))
        widest = build.length * (uniform(0.42, 0.5) if build.annulus < 0.3 else uniform(0.15, 0.45))
        power = 2.0 if build.plain else uniform(1.5, 2.8)

        def bullet(radius: np.ndarray, tip: float, top: float, annulus: float) -> np.ndarray:
            basal = np.minimum(np.maximum(widest - z, 0) / (widest - top), 1.3) ** 2
            apical = (np.maximum(z - widest, 0) / (tip - widest)) ** power
            square = (from_axis / radius) ** 2 + apical + (1 - annulus**2) * basal
            return canvas.depth_of(np.sqrt(np.maximum(square, 0)))

        inside = bullet(build.radius * lobes, build.length, 0, build.annulus)
        # One side may be thick, as a septum can be, or thin, as a scar is.
        uneven = 1 + self.roughness * uniform(0, 0.4) * np.cos(angle + self.random.normal(0, 1.5))
        radius = build.radius * lobes + build.wall * uneven
        tip = build.length + uniform(0.35, 1.2) * build.wall
        if build.annulus < 0.6:
            return inside, bullet(radius, tip, -uniform(0.5, 1.1) * build.wall, 0)
        rim = (build.annulus * build.radius + uniform(0.3, 1) * build.wall) / self.outer_radius
        outside = np.maximum(bullet(radius, tip, 0, min(rim, 1)), inside + 2)
        return inside, np.minimum(outside, self.below_valve + uniform(-1, 2))

    def _left_atrium(self) -> np.ndarray:
        canvas, build, uniform = self.canvas, self.build, self.uniform
        radii = uniform(13, 29) * uniform(0.85, 1.15, 3)
        if build.annulus == 0:
            centre = [*uniform(-9, 9, 2), -radii[2] - uniform(-3, 10)]
            return canvas.ellipsoid(centre, radii)
        centre = np.array([*uniform(-5, 5, 2), -radii[2] * uniform(0.5, 0.95)])
        orifice = build.annulus * build.radius * uniform(0.75, 1)
        parts = [canvas.ellipsoid(centre, radii), canvas.ellipsoid((0, 0, -4), (orifice,) * 3)]
        for _ in range(0 if build.plain else 3):  # The appendage and pulmonary veins.
            end = centre + np.array([*self.random.normal(0, 28, 2), uniform(-30, 12)])
            parts.append(canvas.rod(centre, end, uniform(4, 8)))
        return np.minimum(np.maximum.reduce(parts), 0.5 - self.below_valve)

    def _aorta(self) -> tuple[np.ndarray, np.ndarray]:
        """The outflow tract, and the aorta from its root on."""
        canvas, build, uniform = self.canvas, self.build, self.uniform
        if build.annulus < 0.3 or (build.plain and uniform() < 0.3):
            nothing = np.full_like(canvas.image, -99)
            return nothing, nothing
        angle, girth = uniform(0.3, 1.1), uniform(11, 17)
        side, down = np.array([np.cos(angle), np.sin(angle), 0]), np.array([0, 0, 1])
        root = side * (build.annulus * build.radius + uniform(0, 10)) - down * uniform(6, 14)
        width = min(uniform(8, 12), 0.9 * build.radius)
        start = side * uniform(0, 1) * (build.radius - width) + down * uniform(10, 22)
        arch = root + side * uniform(15, 45) - down * 45
        aorta = canvas.rod(root - 5 * down, arch, girth)
        return canvas.rod(start, root, width), np.minimum(aorta, -self.below_valve)

    def _right_heart(self) -> np.ndarray:
        """The right ventricle, its outflow tract and its atrium."""
        canvas, build, uniform = self.canvas, self.build, self.uniform
        reach, squeeze = self.outer_radius, 1 - 0.6 * build.narrowing
        width = uniform(10, 42) * squeeze
        centre = np.array(
            [reach * uniform(0.5, 1), uniform(-10, 6), build.length * uniform(0.1, 0.4)]
        )
        depth = build.length * uniform(0.7, 1.05) - centre[2]
        radii = (reach + width - centre[0], reach * uniform(0.7, 1.35), depth)
        ventricle = canvas.ellipsoid(centre, radii)
        if build.plain and uniform() < 0.4:
            return ventricle
        ventricle = np.minimum(ventricle, self.below_valve + uniform(-4, 8))
        atrium = canvas.ellipsoid(
            (reach + uniform(8, 22), uniform(-25, -5), uniform(-22, -10)), uniform(16, 28, 3)
        )
        bend = (reach * uniform(0.5, 1), reach + uniform(6, 18), uniform(-5, 12))
        trunk = (uniform(-15, 15), reach + uniform(15, 30), -40)
        girth = uniform(9, 15)
        tract = canvas.rod((reach + width / 2, 10, 22), bend, girth * squeeze)
        return np.maximum.reduce([ventricle, atrium, tract, canvas.rod(bend, trunk, girth)])

    def _surroundings(self) -> None:
        """Lungs, the liver, the chest wall, vessels, and solids that are no organ at all."""
        canvas, uniform, reach = self.canvas, self.uniform, self.outer_radius
        lung = self._tissue(uniform(0.01, 0.12), 0.4)
        canvas.image[:] = lung
        canvas.paint(3 * (self.coarse - uniform(-2, 2)), self._tissue(uniform(0.1, 0.5), 0.25))
        canvas.paint(self.roughness * 2 * (self.fine - uniform(1.8, 3.5)), uniform(0.2, 0.9))
        canvas.paint(canvas.ellipsoid((20, 0, -45), uniform(30, 65, 3)), self.fat)
        liver = canvas.ellipsoid((uniform(0, 60), -reach - 62, uniform(10, 60)), uniform(55, 85, 3))
        canvas.paint(liver + uniform(0, 5), self.fat)
        canvas.paint(liver, self._tissue(uniform(0.12, 0.65), 0.15))
        for _ in range(self.random.integers(3, 9)):
            direction = self.random.normal(size=3)
            place = direction / np.linalg.norm(direction) * uniform(reach + 25, 125) + (0, 0, 25)
            if uniform() < 0.5:
                solid = canvas.ellipsoid(place, uniform(5, 28) * uniform(0.7, 1.4, 3))
            else:
                along = 90 * np.cross(direction, self.random.normal(size=3))
                solid = canvas.rod(place - along, place + along, uniform(3, 14))
            canvas.paint(solid + uniform(0, 5), self.muscle if uniform() < 0.6 else self.fat)
            canvas.paint(solid, self._tissue(uniform(0, 1.3), 0.15))
        # The apex lies just inside the ribs, so the chest's middle is behind and above it.
        radii = uniform(90, 150, 3)
        outwards = np.array([uniform(0, 0.7), uniform(0.2, 0.8), uniform(0.4, 1)])
        outwards /= np.linalg.norm(outwards)
        touching = np.array([0, 0, self.build.length - 22]) + outwards * (reach + uniform(0, 22))
        centre = touching - radii**2 * outwards / np.linalg.norm(radii * outwards)
        beyond = -canvas.ellipsoid(centre, radii)
        for brightness in (self.fat, self._tissue(uniform(0.1, 0.4), 0.35), self.fat, 0.0):
            canvas.paint(beyond, brightness)
            beyond = beyond - uniform(2, 18)

    def _fat(self, heart: np.ndarray) -> None:
        canvas, uniform = self.canvas, self.uniform
        in_the_groove = uniform(0, 9) * np.exp(-((self.below_valve / 14) ** 2))
        fat = heart + uniform(-2, 6) + in_the_groove + 2.5 * self.roughness * self.coarse
        if uniform() < 0.1:  # An effusion.
            canvas.paint(fat + uniform(2, 9), uniform(0.6, 1.5))
        canvas.paint(fat + uniform(0, 2), self.muscle)
        canvas.paint(fat, self.fat)
        if uniform() < 0.4:  # Where water meets fat in a voxel, their signals can cancel.
            canvas.paint(heart + uniform(0, 1.5), 0.05)

    def _trabeculae(self, pool: np.ndarray, depth: float, spare_septum: bool = False) -> None:
        """Strands that lie within `depth` of the wall, and closer together towards it."""
        canvas, build, uniform = self.canvas, self.build, self.uniform
        x, _, z = canvas.points
        layer = self.roughness * depth * np.clip(1.6 * z / build.length - 0.1, 0.01, 1.3)
        if spare_septum:
            layer = layer * np.clip(0.7 - 0.6 * x / build.radius, 0.01, 1.2)
        grain = uniform(2.5, 5)
        strands = canvas.texture((uniform(6, 16), grain, grain)) - uniform(-0.2, 0.7)
        solid = 1.5 * (strands + build.narrowing - (pool / np.maximum(layer, 0.01)) ** 2)
        canvas.paint(np.minimum(solid, pool + 0.5), self.muscle)

    def _papillary_muscles(self, cavity: np.ndarray) -> None:
        canvas, build, uniform = self.canvas, self.build, self.uniform
        for angle in self.random.permutation([2.2, 4.1, 2.0, 4.3])[: self.random.integers(5)]:
            angle += self.random.normal(0, 0.25)
            side = build.radius * np.array([np.cos(angle), np.sin(angle)])
            head = (*side * uniform(0.45, 0.85), build.length * uniform(0.22, 0.45))
            foot = (*side * uniform(0.6, 0.9), build.length * uniform(0.6, 0.8))
            girth = min(uniform(2.5, 6) * (1 + 0.5 * build.narrowing), 0.42 * build.radius)
            muscle = canvas.rod(head, foot, girth) + 0.7 * self.roughness * self.fine
            canvas.paint(np.minimum(muscle, cavity + 1), self.muscle)

    def _leaflets(self, pool: np.ndarray) -> None:
        """A closed valve is a shallow dome, and an open one hangs into the cavity."""
        canvas, build, uniform = self.canvas, self.build, self.uniform
        if build.annulus == 0:
            return
        ring = max(build.annulus * build.radius * (uniform(0.6, 1) if build.plain else 1), 5)
        is_open = not build.plain and uniform() < 0.3
        drop = uniform(15, 28) if is_open else uniform(0.5, 3 if build.plain else 8)
        dome = canvas.ellipsoid((0, 0, 0), (ring, ring * uniform(0.7, 1), drop))
        sheet = np.minimum(uniform(-0.6, 4.5 if build.plain else 0.7) - np.abs(dome), pool)
        sheet = np.minimum(sheet, self.below_valve + (5 if build.plain else 2))
        if is_open:
            sheet = np.minimum(sheet, 0.7 * drop - self.below_valve)
        canvas.paint(sheet, uniform(0.4, 0.95))
