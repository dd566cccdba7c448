"""A scan filmed from a real, ungated 2D cine: a person's own breathing and heartbeat."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emore.data.geometry import Geometry, triple
from emore.data.scan import Scan
from emore.io.source import open_bytes
from emore.phantom import acquisition, scanner
from emore.phantom.coils import loop_sensitivities
from emore.phantom.encoding import fourier_matrix
from emore.phantom.spec import PhantomSpec
from emore.utils.arrays import central, to_image, to_kspace
from emore.utils.errors import InputError, about

FILM_SUFFIX = ".npz"

# Assumed for a film that does not store `frame_seconds`.
_FRAME_SECONDS = 0.018
# At that rate, fewer frames hold less than about two heartbeats.
_FEWEST_FRAMES = 100
# The share of the film that the loop must keep. Less allows a smoother seam, but fewer breaths.
_SHORTEST_LOOP = 0.6
# Consecutive frames that must match at the seam.
_SEAM_FRAMES = 5
# A film records no size. This one only places the coils.
_EXTENT_MM = (300.0, 300.0, 200.0)
_NOT_FILMED = (
    *("coughs", "deep_breaths", "drift_mm", "shift", "poses", "exact_states"),
    *("breathing", "beats", "heart_rate", "breathing_period"),
)


@dataclass(frozen=True, eq=False)
class Film:
    """A filmed scan and what was filmed. Only scoring may look at the frames.

    Attributes:
        frames: float32 (frame, x, y): the loop as an ideal scanner shows the slab's middle plane.
        frame_of: Per readout, the frame that it was taken from.
        sigma: Standard deviation of a complex sample's noise.
    """

    scan: Scan
    frames: np.ndarray = field(repr=False)
    frame_of: np.ndarray = field(repr=False)
    sigma: float


def is_film(path: Path | None) -> bool:
    """Whether `PhantomSpec.anatomy` names a film, and not a gated cine."""
    return path is not None and path.suffix.lower() == FILM_SUFFIX


def film(spec: PhantomSpec, on_progress: Callable[[float], None] | None = None) -> Film:
    """Take each readout from the frame of `spec.anatomy` at its time, looping the film.

    The frames are drawn out to a slab with a smooth profile. Their rows are the readout.
    """
    assert spec.anatomy is not None
    _check_possible(spec)
    frames, frame_seconds = _read_film(spec.anatomy)
    frames = _resampled(frames[seamless_loop(frames)], spec)
    times = np.arange(spec.readouts) * spec.tr
    # The seed chooses where in the loop the scan starts.
    start = spec.random("film").integers(len(frames))
    frame_of = (start + (times / frame_seconds).astype(np.int64)) % len(frames)
    ky, kz = acquisition.line_order(spec)

    fine = (*frames.shape[1:], round(spec.shape[2] * spec.fineness))
    weights = loop_sensitivities(fine, _EXTENT_MM, spec) * _slab_profile(fine[2])[:, None]
    along_x = fourier_matrix(spec.shape[0], fine[0], spec.oversampling)
    along_y, along_z = (fourier_matrix(spec.shape[axis], fine[axis]) for axis in (1, 2))
    # (kz, x, y, coil): the frames do not vary along z, so that sum is done once.
    per_kz = np.einsum("kz,xyzc->kxyc", along_z, weights, optimize=True).astype(np.complex64)

    def readouts_of(pictures: np.ndarray) -> np.ndarray:
        readouts = np.empty((spec.readouts, spec.coils, len(along_x)), np.complex64)
        for partition, coils in enumerate(per_kz):
            rows = np.flatnonzero(kz == partition)
            encoded = pictures[frame_of[rows]] * along_y[ky[rows], None, :]
            readouts[rows] = (encoded.transpose(1, 0, 2) @ coils).transpose(1, 2, 0) @ along_x.T
            if on_progress:
                on_progress((partition + 1) / len(per_kz))
        return readouts

    readouts = readouts_of(frames)
    if scanner.changes_blood(spec):
        # There are no labels, so the blood is what is bright.
        dark, bright = np.quantile(frames, [0.9, 0.97])
        blood = frames * ((frames - dark) / (bright - dark + 1e-9)).clip(0, 1).astype(np.float32)
        seconds = np.arange(spec.duration + 1)
        scanner.apply_contrast(readouts, readouts_of(blood), spec, times, beats=seconds)
    scanner.apply_instability(readouts, spec, np.column_stack([ky, kz]) / spec.shape[1:])

    shading = np.linalg.norm(weights, axis=-1)
    power = np.mean(np.mean(frames**2, axis=0)[..., None] * shading**2) / spec.coils
    sigma = float(np.sqrt(power) * 10 ** (-spec.snr_db / 20))
    acquisition.add_spikes(readouts, spec)
    noise = scanner.receive(readouts, sigma, spec, depth=np.zeros(spec.readouts))
    scan = Scan(
        readouts=readouts,
        ky=ky,
        kz=kz,
        phase_matrix=spec.shape[1:],
        times=times,
        measured=acquisition.measured_samples(spec),
        noise=noise,
        oversampling=float(spec.oversampling),
        geometry=Geometry(voxel_mm=triple(np.divide(_EXTENT_MM, spec.shape))),
    )
    to_x, to_y = (to_image(fourier_matrix(spec.shape[a], fine[a]), (0,)) for a in (0, 1))
    seen = np.abs(to_x @ (frames * shading[:, :, fine[2] // 2]) @ to_y.T)
    return Film(scan, seen.astype(np.float32), frame_of, sigma)


def seamless_loop(frames: np.ndarray) -> slice:
    """A long stretch of (frame, row, column) `frames` that runs on into its own start."""
    flat = frames[:, ::2, ::2].reshape(len(frames), -1).astype(float)
    energy = (flat**2).sum(axis=1)
    distance = energy[:, None] + energy - 2 * flat @ flat.T
    # A few frames in a row must match, so that the motion goes the same way at the seam.
    count = len(frames) - _SEAM_FRAMES
    seam = sum(distance[i : i + count, i : i + count] for i in range(_SEAM_FRAMES))
    starts, stops = np.triu_indices(count, round(_SHORTEST_LOOP * len(frames)))
    best = np.asarray(seam)[starts, stops].argmin()
    return slice(int(starts[best]), int(stops[best]))


def _check_possible(spec: PhantomSpec) -> None:
    if spec.is_radial:
        raise InputError("A film is scanned along Cartesian lines only. Leave out --trajectory.")
    asked = [name for name in _NOT_FILMED if getattr(spec, name)]
    if spec.motion:
        asked.insert(0, "motion")
    if asked:
        flags = ", ".join("--" + name.replace("_", "-") for name in asked)
        raise InputError(f"A film brings its own motion and physiology. Leave out {flags}.")


def _read_film(path: Path) -> tuple[np.ndarray, float]:
    """float32 (frame, row, column) with a peak of about 1, and the seconds per frame."""
    with about(path), open_bytes(path) as file:
        try:
            with np.load(file) as stored:
                frames = np.abs(stored["frames"]).astype(np.float32)
                seconds = float(stored.get("frame_seconds", _FRAME_SECONDS))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                "this is not a film. Save an array called frames with numpy.savez."
            ) from error
        if frames.ndim != 3 or len(frames) < _FEWEST_FRAMES or min(frames.shape) < 4:
            raise InputError(
                f"its frames have shape {frames.shape}. Give (frame, row, column), with at least "
                f"{_FEWEST_FRAMES} frames."
            )
        peak = np.quantile(frames, 0.995)
        if not (np.isfinite(frames).all() and peak > 0 and 0 < seconds < 1):
            raise InputError("the film is empty, holds NaN or has no frame rate. Save it again.")
    return frames / np.float32(peak), seconds


def _resampled(frames: np.ndarray, spec: PhantomSpec) -> np.ndarray:
    """On the simulation's fine grid, as far as the film's own resolution goes."""
    shape = [
        min(own, round(n * spec.fineness))
        for own, n in zip(frames.shape[1:], spec.shape, strict=False)
    ]
    if shape[0] < spec.shape[0] or shape[1] < spec.shape[1]:
        raise InputError(f"The film has only {frames.shape[1:]} pixels. Use a smaller matrix.")
    rows, columns = (central(own, size) for own, size in zip(frames.shape[1:], shape, strict=True))
    resampled = to_image(to_kspace(frames, (1, 2))[:, rows, columns], (1, 2))
    return np.abs(resampled) * np.float32(np.sqrt(resampled[0].size / frames[0].size))


def _slab_profile(size: int) -> np.ndarray:
    """Flat in the middle, falling to nothing before the ends."""
    return np.exp(-(((np.arange(size) - size // 2) / (0.35 * size)) ** 6))
