"""Noise-free readouts: the Fourier sum over the fine grid, for just the lines that are needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numba
import numpy as np

from emore.phantom.coils import offsets
from emore.phantom.scene import Scene, View
from emore.phantom.spec import PhantomSpec
from emore.phantom.timeline import Timeline
from emore.utils.threads import map_threads

# A limit on the readouts that one thread computes at once.
_JOB_BYTES = 2**28
# Readouts per matrix product over the beating voxels, which bounds its scratch array.
_BATCH = 64


@dataclass(frozen=True, eq=False)
class Job:
    """Readouts that take `shares` of their signal from one pose and depth."""

    pose: np.ndarray
    depth: float
    rows: np.ndarray
    shares: np.ndarray


def fourier_matrix(size: int, fine: int, oversampling: int = 1) -> np.ndarray:
    """(k, fine voxel), scaled so that the centred unitary inverse keeps the object's values.

    Args:
        size: Voxels of the image along this axis.
        fine: Voxels of the finer grid that the data are made on.
        oversampling: Samples per voxel of the image.
    """
    samples = size * oversampling
    frequencies = (np.arange(samples) - samples // 2) / oversampling
    waves = np.exp(-2j * np.pi * np.outer(frequencies, offsets(fine)))
    return (waves * size / fine / np.sqrt(samples)).astype(np.complex64)


def encode(
    spec: PhantomSpec,
    scene: Scene,
    maps: np.ndarray,
    timeline: Timeline,
    lines: tuple[np.ndarray, np.ndarray],
    threads: int,
    on_progress: Callable[[float], None],
) -> np.ndarray:
    """complex64 (readout, coil, sample) at the (ky, kz) of `lines`.

    Args:
        spec: The scan.
        scene: The body, on the fine grid.
        maps: (x, y, z, coil) on that grid.
        timeline: The body's state at every readout.
        lines: ky and kz per readout.
        threads: CPU threads to use.
        on_progress: Called with the share that is done.
    """
    along_x = fourier_matrix(spec.shape[0], scene.shape[0], spec.oversampling)
    along_y, along_z = (fourier_matrix(spec.shape[axis], scene.shape[axis]) for axis in (1, 2))
    earlier, later_share = timeline.frames(scene.body.frames)

    def signal(job: Job) -> np.ndarray:
        view, rows = scene.view(job.pose, job.depth), job.rows
        ky, kz = lines[0][rows], lines[1][rows]
        profiles = _still_profiles(view, maps, along_y, along_z, ky, kz)
        waves = along_y[ky], along_z[kz]
        _add_beat(profiles, view.voxels, view.beat, maps, *waves, earlier[rows], later_share[rows])
        samples = profiles.reshape(len(profiles), -1).T @ along_x.T
        return samples.reshape(len(rows), spec.coils, -1)

    return summed(signal, spec, timeline, threads, on_progress)


def summed(
    signal: Callable[[Job], np.ndarray],
    spec: PhantomSpec,
    timeline: Timeline,
    threads: int,
    on_progress: Callable[[float], None],
) -> np.ndarray:
    """complex64 (readout, coil, sample): each readout's blend of the body's states.

    Args:
        signal: Gives (row, coil, sample) of one state.
        spec, timeline, threads, on_progress: As for `encode`.
    """
    readouts = np.zeros((spec.readouts, spec.coils, spec.samples), np.complex64)
    length = max(spec.samples, round(spec.shape[0] * spec.fineness))
    jobs = list(_jobs(timeline, _JOB_BYTES // (8 * spec.coils * length)))
    for start in range(0, len(jobs), threads):
        batch = jobs[start : start + threads]
        for job, samples in zip(batch, map_threads(signal, batch, threads), strict=True):
            samples *= job.shares[:, None, None]
            readouts[job.rows] += samples
        on_progress((start + len(batch)) / len(jobs))
    return readouts


def _jobs(timeline: Timeline, most_rows: int) -> Iterator[Job]:
    changes = np.append(True, np.diff(timeline.poses, axis=0).any(axis=1))
    poses, pose_of_run = np.unique(timeline.poses[changes], axis=0, return_inverse=True)
    pose_of_row = pose_of_run.ravel()[np.cumsum(changes) - 1]
    shares = [timeline.share_of(level).astype(np.float32) for level in range(len(timeline.levels))]
    for index, pose in enumerate(poses):
        in_pose = np.flatnonzero(pose_of_row == index)
        for depth, share in zip(timeline.levels, shares, strict=True):
            rows = in_pose[share[in_pose] > 0]
            for start in range(0, len(rows), most_rows):
                part = rows[start : start + most_rows]
                yield Job(pose, depth, part, share[part])


def _still_profiles(
    view: View,
    maps: np.ndarray,
    along_y: np.ndarray,
    along_z: np.ndarray,
    ky: np.ndarray,
    kz: np.ndarray,
) -> np.ndarray:
    """(x, readout, coil), by one matrix product along y and one along z for each plane."""
    nx, ny, nz, coils = maps.shape
    (used_y, row_y), (used_z, row_z) = (np.unique(k, return_inverse=True) for k in (ky, kz))
    along_y, along_z, wanted = along_y[used_y], along_z[used_z], row_z * len(used_y) + row_y
    profiles = np.empty((nx, len(ky), coils), np.complex64)
    for x in range(nx):
        seen = maps[x] * view.still[x, :, :, None]
        hybrid = (along_y @ seen.reshape(ny, -1)).reshape(-1, nz, coils)
        kspace = along_z @ hybrid.transpose(1, 0, 2).reshape(nz, -1)
        profiles[x] = kspace.reshape(-1, coils).take(wanted, axis=0)
    return profiles


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_beat(
    profiles: np.ndarray,
    voxels: np.ndarray,
    beat: np.ndarray,
    maps: np.ndarray,
    waves_y: np.ndarray,
    waves_z: np.ndarray,
    earlier: np.ndarray,
    later_share: np.ndarray,
) -> None:
    """Add the sum over the beating voxels, each readout at its own moment of the heartbeat."""
    nx, ny, nz, coils = maps.shape
    bounds = np.searchsorted(voxels, np.arange(nx + 1) * ny * nz)
    for x in range(nx):
        here = voxels[bounds[x] : bounds[x + 1]]
        if len(here) == 0:
            continue
        ys, zs = (here // nz % ny).astype(np.uint32), (here % nz).astype(np.uint32)
        seen = maps.reshape(-1, coils)[here]
        frames = np.ascontiguousarray(beat[bounds[x] : bounds[x + 1]].T)
        terms = np.empty((_BATCH, len(here)), np.complex64)
        for start in range(0, len(earlier), _BATCH):
            count = min(_BATCH, len(earlier) - start)
            for n in range(start, start + count):
                before, after = frames[earlier[n]], frames[(earlier[n] + 1) % len(frames)]
                wave_y, wave_z = waves_y[n], waves_z[n]
                share, term = later_share[n], terms[n - start]
                for v in range(len(here)):
                    value = before[v] + share * (after[v] - before[v])
                    term[v] = wave_y[ys[v]] * wave_z[zs[v]] * value
            profiles[x, start : start + count] += terms[:count] @ seen
