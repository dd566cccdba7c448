"""A radial scan of the phantom: its grids, its spokes, and their noise-free samples.

The body is rendered as for a Cartesian scan, with x from head to feet, on a grid that holds it
all. The image is the middle of that grid, with its axes turned so that z runs from head to feet.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import finufft
import numba
import numpy as np
import scipy.fft

from emore.data.geometry import Geometry, triple
from emore.data.spokes import Spokes, phyllotaxis, spokes_along, stack_of_stars
from emore.data.truth import Truth
from emore.phantom.acquisition import SELF_GATING_PERIOD
from emore.phantom.body import Body
from emore.phantom.encoding import Job, summed
from emore.phantom.scene import Scene
from emore.phantom.spec import PhantomSpec
from emore.phantom.timeline import Timeline
from emore.utils.arrays import central

# The scene's axis behind each of the image's.
_AXES = [1, 2, 0]
# How many times finer than a spoke resolves it the beating heart's projection is.
_PROJECTION_FINENESS = 12
# Spokes whose projections are held at once.
_BATCH = 256


def covering(body: Body, spec: PhantomSpec) -> tuple[Body, PhantomSpec]:
    """The body and the specification for a grid of the image's voxels that holds everything."""
    voxel = spec.coverage * max(body.field_of_view) / max(spec.shape)
    needed = np.ceil(np.divide(body.field_of_view, voxel)).astype(int)
    needed[_AXES] = np.maximum(needed[_AXES], spec.shape)
    if spec.trajectory == "stack-of-stars":
        # Partitions would wrap round, so only the slab is excited.
        needed[0] = spec.shape[2]
    whole = replace(spec, shape=tuple(needed.tolist()))
    return replace(body, field_of_view=triple(needed * voxel)), whole


def trajectory_of(spec: PhantomSpec) -> np.ndarray:
    """The nominal `Scan.trajectory`. Every tenth spoke runs from head to feet."""
    if spec.trajectory == "phyllotaxis":
        interleaves = -(-spec.readouts // SELF_GATING_PERIOD)
        return phyllotaxis(interleaves, SELF_GATING_PERIOD, spec.samples)[: spec.readouts]
    points = spokes_along(np.tile([0, 0, 1], (spec.readouts, 1)), spec.samples)
    imaging = np.arange(spec.readouts) % SELF_GATING_PERIOD != 0
    points[imaging] = stack_of_stars(int(imaging.sum()), spec.shape[2], spec.samples)
    return points


def delays_of(spec: PhantomSpec) -> np.ndarray:
    """(3, 3) in samples: a spoke lies off its nominal place by this times its direction."""
    uneven = spec.random("delays").uniform(-1, 1, (3, 3))
    # The image's axes are a little oblique to the gradients'.
    coupling = np.triu(uneven, 1) / 40
    return spec.gradient_delay * (np.diag(1 + np.diag(uneven) / 4) + coupling + coupling.T)


def encode_spokes(
    spec: PhantomSpec,
    scene: Scene,
    maps: np.ndarray,
    timeline: Timeline,
    whole: tuple[int, int, int],
    threads: int,
    on_progress: Callable[[float], None],
) -> np.ndarray:
    """complex64 (readout, coil, sample) along `trajectory_of`, as the delays move it.

    Args:
        spec, scene, maps, timeline, threads, on_progress: As for `encoding.encode`.
        whole: The grid of the image's voxels that the scene is a finer copy of.
    """
    nominal = Spokes(trajectory_of(spec).swapaxes(0, 1), spec.shape)
    steps = nominal.directions / spec.samples
    echoes = nominal.points[spec.samples // 2] + steps @ delays_of(spec)
    # From here on along the scene's axes, in cycles per fine voxel.
    fineness = np.divide(scene.shape, whole)
    steps, echoes = (values[:, np.argsort(_AXES)] / fineness for values in (steps, echoes))
    scale = np.float32(1 / (fineness.prod() * np.sqrt(2 * np.prod(spec.shape))))
    earlier, later_share = timeline.frames(scene.body.frames)
    by_coil = np.ascontiguousarray(np.moveaxis(maps, 3, 0))
    counts = np.arange(spec.samples) - spec.samples // 2

    def signal(job: Job) -> np.ndarray:
        view, rows = scene.view(job.pose, job.depth), job.rows
        radians = 2 * np.pi * (echoes[rows].T[:, :, None] + steps[rows].T[:, :, None] * counts)
        x, y, z = np.ascontiguousarray(radians.reshape(3, -1), np.float32)
        still = finufft.nufft3d2(
            x, y, z, by_coil * view.still, eps=1e-3, upsampfac=1.25, nthreads=1
        )
        samples = still.reshape(spec.coils, len(rows), -1).transpose(1, 0, 2).copy()
        indices = np.column_stack(np.unravel_index(view.voxels, scene.shape))
        seen, frames = maps.reshape(-1, spec.coils)[view.voxels], view.beat.T.copy()
        for start in range(0, len(rows), _BATCH):
            part = rows[start : start + _BATCH]
            projections = np.zeros(
                (len(part), _PROJECTION_FINENESS * spec.samples, spec.coils), np.complex64
            )
            _project(
                projections=projections,
                indices=indices,
                middle=np.array(scene.shape) // 2,
                seen=seen,
                frames=frames,
                earlier=earlier[part],
                later_share=later_share[part],
                steps=steps[part],
                echoes=echoes[part],
            )
            spectra = scipy.fft.fft(projections, axis=1)[:, counts].transpose(0, 2, 1)
            # Undoes the blur of sharing each voxel between two places.
            samples[start : start + _BATCH] += spectra / np.sinc(counts / projections.shape[1]) ** 2
        return samples * scale

    return summed(signal, spec, timeline, threads, on_progress)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _project(
    projections: np.ndarray,
    indices: np.ndarray,
    middle: np.ndarray,
    seen: np.ndarray,
    frames: np.ndarray,
    earlier: np.ndarray,
    later_share: np.ndarray,
    steps: np.ndarray,
    echoes: np.ndarray,
) -> None:
    """Add the beating voxels, each spoke's at its own moment, onto the line that it runs along.

    A spoke is the transform of that projection, once every voxel has the phase of its echo.
    """
    _, length, coils = projections.shape
    offsets = np.arange(2 * middle.max() + 2)
    for n in range(len(projections)):
        before, after = frames[earlier[n]], frames[(earlier[n] + 1) % len(frames)]
        wave_x = np.exp(-2j * np.pi * echoes[n, 0] * (offsets - middle[0])).astype(np.complex64)
        wave_y = np.exp(-2j * np.pi * echoes[n, 1] * (offsets - middle[1])).astype(np.complex64)
        wave_z = np.exp(-2j * np.pi * echoes[n, 2] * (offsets - middle[2])).astype(np.complex64)
        line, origin = projections[n], (steps[n] * middle).sum()
        for v in range(len(indices)):
            value = before[v] + later_share[n] * (after[v] - before[v])
            if value == 0:
                continue
            x, y, z = indices[v, 0], indices[v, 1], indices[v, 2]
            turns = steps[n, 0] * x + steps[n, 1] * y + steps[n, 2] * z - origin
            place = (turns - np.floor(turns)) * length
            below = min(int(place), length - 1)
            above = below + 1 if below + 1 < length else 0
            term = wave_x[x] * wave_y[y] * wave_z[z] * value
            far = term * np.float32(place - below)
            near = term - far
            for coil in range(coils):
                line[below, coil] += near * seen[v, coil]
                line[above, coil] += far * seen[v, coil]


def turned_geometry(geometry: Geometry) -> Geometry:
    """The image's geometry, from that of the `covering` grid."""
    assert geometry.voxel_mm is not None
    directions = geometry.directions
    if directions is not None:
        directions = (directions[_AXES[0]], directions[_AXES[1]], directions[_AXES[2]])
    return replace(
        geometry, voxel_mm=triple(np.take(geometry.voxel_mm, _AXES)), directions=directions
    )


def cut_out(volumes: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    """The image of this `shape`, from (..., x, y, z) on the `covering` grid."""
    turned = np.moveaxis(volumes, -3, -1)
    x, y, z = (central(*sizes) for sizes in zip(turned.shape[-3:], shape, strict=True))
    return np.ascontiguousarray(turned[..., x, y, z])


def turned_truth(truth: Truth, shape: tuple[int, int, int]) -> Truth:
    """`truth` for the image of this `shape`, from that of the `covering` grid."""
    shift = np.array(shape) // 2 - np.take(truth.heart_mask.shape, _AXES) // 2
    landmarks: dict[str, Any] = {
        name: triple(np.take(point, _AXES) + shift)
        for name in ("apex", "mitral", "blood_pool")
        if (point := getattr(truth, name)) is not None
    }
    return replace(
        truth,
        image=cut_out(truth.image, shape),
        heart_mask=cut_out(truth.heart_mask, shape),
        geometry=turned_geometry(truth.geometry),
        **landmarks,
    )
