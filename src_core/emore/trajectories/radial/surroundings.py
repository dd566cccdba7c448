"""Taking out of the spokes what the image cannot show: the thorax around it, and fading contrast.

A spoke sees the whole body. Tissue beyond the grid cannot be explained by any image on it, and
would streak into the heart. A grid that held it all would cost several times as much in every bin,
although little out there changes but with breathing.
"""

import numpy as np

from emore.data.spokes import Shape, Spokes
from emore.trajectories.radial.averaging import Averager
from emore.utils.arrays import central
from emore.utils.work import Work, as_part

# Of conjugate gradients, for the mean image and for its far weaker change with breathing.
_MEAN_ITERATIONS = 6
_CHANGE_ITERATIONS = 2
# Spokes per cell of the wide grid. Where there are fewer, inside and outside cannot be told apart.
_SPARSE, _DENSE = 0.4, 0.9


def removing_surroundings(
    data: np.ndarray,
    spokes: Spokes,
    body: Shape,
    *,
    trust: np.ndarray,
    breathing: np.ndarray,
    fading: np.ndarray | None,
    threads: int,
) -> Work[None]:
    """Subtract from `data`, in place, the signal of the tissue outside the spokes' grid.

    Args:
        data: complex64 (sample, spoke, coil).
        spokes: Where they lie.
        body: A grid of the same voxels that holds all tissue.
        trust: Per spoke, how much it counts in the fits.
        breathing: Per spoke, a signal that the outside may follow.
        fading: Per spoke, the course of a change of contrast, which is removed everywhere.
        threads: CPU threads to use.
    """
    averager = Averager(spokes, trust, threads, body)
    inside = tuple(central(*sizes) for sizes in zip(body, spokes.shape, strict=True))
    others = np.median(averager.crowding, axis=1) - 1
    certainty = np.interp(others, (_SPARSE, _DENSE), (0, 1)).astype(np.float32)[:, None, None]
    mean = yield from as_part(0.0, 0.6, averager.fitting(data, _MEAN_ITERATIONS))
    changes = averager.predicted(mean)
    np.subtract(data, changes, out=changes)

    def subtract(images: np.ndarray, course: np.ndarray | None = None) -> None:
        values = averager.predicted(images)
        values *= certainty
        if course is not None:
            values *= course[:, None]
        np.subtract(data, values, out=data)

    if body != spokes.shape:
        mean[inside] = 0
        subtract(mean)
        if np.ptp(breathing[trust > 0]):
            course = _centred(breathing, trust)
            fitting = averager.fitting(changes, _CHANGE_ITERATIONS, course)
            slope = yield from as_part(0.6, 0.8, fitting)
            slope[inside] = 0
            subtract(slope, course)
    if fading is not None:
        fitting = averager.fitting(changes, _CHANGE_ITERATIONS, _centred(fading, trust))
        subtract((yield from as_part(0.8, 1.0, fitting)), fading.astype(np.float32))


def _centred(course: np.ndarray, trust: np.ndarray) -> np.ndarray:
    return (course - np.average(course, weights=trust)).astype(np.float32)
