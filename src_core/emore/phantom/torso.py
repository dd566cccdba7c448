"""The chest and upper abdomen around the heart, in LPS mm, at end-expiration."""

import numpy as np

from emore.phantom import tissues
from emore.phantom.shapes import Solid, Tissue, tube

# In mm, from one vertebra or rib to the next.
_VERTEBRA_PITCH = 27.0


def torso(random: np.random.Generator) -> list[Solid]:
    """Everything but the heart and its great vessels, in painting order."""
    return [
        *_wall(fat=random.uniform(6, 10)),
        *_lungs(random),
        *_abdomen(dome=random.uniform(-4, 4)),
        *_ribs(),
        *_spine(),
        *tube(tissues.AIR, [(-4, 14, 190), (-4, 20, 78), (-36, 24, 50)], 6.5),
        *tube(tissues.AIR, [(-4, 20, 78), (36, 24, 48)], 5),
    ]


def _trunk(tissue: Tissue, inset: float) -> Solid:
    return Solid(tissue, (0, 0, 0), (112 - inset, 99 - inset, 50), stretch=(28, 0, 300))


def _wall(fat: float) -> list[Solid]:
    return [_trunk(tissues.FAT, 0), _trunk(tissues.MUSCLE, fat), _trunk(tissues.CONNECTIVE, 22)]


def _lungs(random: np.random.Generator) -> list[Solid]:
    solids = [
        Solid(tissues.LUNG, (side * 64, 2, -10), (55, 70, 140), stretch=(0, 2, 25))
        for side in (-1, 1)
    ]
    for side in (-1, 1):
        hilum = np.array([side * 50, 14, 44])
        for elevation in np.linspace(-1.2, 1.2, 9):
            azimuth = random.uniform(-1.1, 1.1)
            level = np.cos(elevation) * np.array([side * np.cos(azimuth), np.sin(azimuth)])
            reach = np.array([*level, np.sin(elevation)]) * (52, 50, 75)
            fork = hilum + 0.5 * reach
            solids += tube(Tissue(0.6), [hilum, fork], 2.8)
            for _ in range(2):
                solids += tube(Tissue(0.45), [fork, hilum + reach + random.normal(0, 7, 3)], 1.9)
    return solids


def _abdomen(dome: float) -> list[Solid]:
    confluence = (-28, 8, -52)
    hepatic_veins = [
        [confluence, (-62, 18, -72), (-92, 20, -108)],
        [confluence, (-48, -22, -74), (-62, -42, -112)],
        [confluence, (-4, -22, -70), (24, -36, -80)],
        [(-6, -4, -150), (-38, -8, -112), (-78, -10, -98)],
    ]
    return [
        Solid(tissues.CONNECTIVE, (0, 0, -170), (92, 77, 105), stretch=(26, 0, 15)),
        Solid(tissues.CONNECTIVE, (54, 2, -104), (62, 68, 62)),
        Solid(tissues.SPLEEN, (82, 32, -102), (26, 32, 46)),
        Solid(tissues.MYOCARDIUM, (50, -8, -104), (35, 33, 45)),
        Solid(tissues.STOMACH, (50, -8, -104), (29, 27, 39)),
        Solid(tissues.LIVER, (-52, 0, -104 + dome), (65, 71, 70), stretch=(0, 0, 8)),
        Solid(tissues.LIVER, (-4, -36, -80), (62, 36, 30)),
        *(rod for vein in hepatic_veins for rod in tube(Tissue(0.8), vein, 3.6)),
    ]


def _ribs() -> list[Solid]:
    angles = np.linspace(0.2, 2.6, 9)
    solids = tube(tissues.MARROW, [(0, -80, 112), (0, -84, 60), (0, -84, -40)], 6)
    for side in (-1, 1):
        for top in np.arange(-4, 7) * _VERTEBRA_PITCH:
            arc = np.column_stack(
                [side * (28 + 94 * np.sin(angles)), 82 * np.cos(angles), top - 17 * angles]
            )
            solids += tube(tissues.BONE, arc, 4)
    return solids


def _spine() -> list[Solid]:
    solids = [Solid(tissues.MUSCLE, (0, 68, 0), (25, 24, 20), stretch=(0, 0, 300))]
    for height in np.arange(-7, 8) * _VERTEBRA_PITCH:
        back = 54 - 8 * ((height - 30) / 170) ** 2
        between = height + _VERTEBRA_PITCH / 2
        solids += [
            Solid(tissues.BONE, (0, back, height), (18, 16, 5), stretch=(0, 0, 8)),
            Solid(tissues.MARROW, (0, back, height), (15, 13, 4), stretch=(0, 0, 6)),
            Solid(tissues.DISC, (0, back, between), (17, 15, 3)),
            Solid(tissues.SPINAL_FLUID, (0, back + 23, height), (7, 6, 6), stretch=(0, 0, 13)),
        ]
    return solids
