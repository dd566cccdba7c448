"""A subject at rest and end-expiration: a still volume, plus what the heartbeat changes in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numba
import numpy as np
from scipy import ndimage

from emore.data.geometry import Triple
from emore.phantom.heart import Heart
from emore.phantom.shapes import Solid, paint
from emore.phantom.spec import PhantomSpec
from emore.phantom.tissues import AIR, BLOOD, VENOUS_BLOOD
from emore.phantom.torso import torso

# Head to foot, left to right, and back to front.
_FIELD_OF_VIEW_MM = (280.0, 312.0, 228.0)
# Rendered frames per heartbeat, two per cardiac bin. Readouts interpolate between them.
_FRAMES = 40
# In LPS, with room for what breathing and bulk motion bring into the field of view.
_HALF_EXTENT_MM = np.array([150.0, 110.0, 180.0])
# The lowest and highest LPS corner of the region that is rendered anew for every frame.
_HEART_BOX_MM = np.array([[-70.0, -92.0, -68.0], [104.0, 48.0, 84.0]])
# A floor on the rendering grid's spacing, which bounds its memory.
_FINEST_STEP_MM = 1.8
# The Gaussian σ of the tissues' random texture.
_TEXTURE_MM = 3.5
# The width over which the wall's motion returns around an akinetic region.
_AKINETIC_RIM_MM = 8.0


@dataclass(frozen=True, eq=False)
class Volume:
    """float32 (L, P, S, channel) values; voxel i lies at `origin + i·step` in mm."""

    values: np.ndarray
    origin: np.ndarray
    step: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """(n, channel) trilinear samples at (n, 3) points; zero outside."""
        return _sample(self.values, self.origin, 1 / self.step, points)


@dataclass(frozen=True, eq=False, kw_only=True)
class Body:
    """The body in frame f of the heartbeat is `still + beat[f]`.

    Attributes:
        beat: One channel per frame, evenly spaced over the cycle.
        beat_per_depth: What a full breath adds to `beat`, if it changes it.
        ventricle_ml: (2, frame): the left ventricle's volume at end-expiration and after a full
            breath, if it is known.
        heart: Above one half in and around the heart.
        field_of_view: In mm, along the scan's x, y and z.
        size: The body is this many times as large as its volumes say.
        oriented: Whether L, P and S are truly the patient's.
    """

    still: Volume
    beat: Volume
    beat_per_depth: Volume | None = None
    ventricle_ml: np.ndarray | None = None
    heart: Volume
    field_of_view: Triple
    size: float = 1.0
    oriented: bool = True
    landmarks: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def frames(self) -> int:
        """Frames in one heartbeat."""
        return self.beat.values.shape[-1]

    @cached_property
    def beating(self) -> Volume:
        """Positive wherever `beat` is not zero."""
        changes = np.asarray(self.beat.values.any(axis=-1, keepdims=True))
        return Volume(changes.astype(np.float32), self.beat.origin, self.beat.step)


def drawn_body(spec: PhantomSpec, *, blood_only: bool = False) -> Body:
    """The seed's subject, with edges as sharp as the simulation's grid can hold."""

    def visible(solids: Sequence[Solid]) -> Sequence[Solid]:
        if not blood_only:
            return solids
        # Other tissue is dark, but still hides the blood that it is painted over.
        return [
            solid if solid.tissue in (BLOOD, VENOUS_BLOOD) else replace(solid, tissue=AIR)
            for solid in solids
        ]

    random = spec.random("anatomy")
    size, heart, surroundings = random.uniform(0.95, 1.03), Heart.drawn(random), torso(random)
    heart = replace(heart, lesion_mm=spec.lesion_mm)
    inspired = heart.weakened(spec.stroke_variation) if spec.stroke_variation else heart
    voxel = float(np.mean(np.divide(_FIELD_OF_VIEW_MM, spec.shape))) / spec.fineness
    step, edge = max(voxel / 1.5, _FINEST_STEP_MM), 1.4 * max(voxel, _FINEST_STEP_MM)
    origin, steps = -_HALF_EXTENT_MM, np.full(3, step)
    still = np.zeros(np.ceil(2 * _HALF_EXTENT_MM / step).astype(int) + 1, np.float32)
    texture = _texture(still.shape, step, spec.random("texture"))
    paint(still, texture, origin, step, edge, visible(surroundings))

    low, high = (
        np.round((_HEART_BOX_MM + np.array([[-edge], [edge]]) - origin) / step).astype(int).clip(0)
    )
    box, corner = tuple(map(slice, low, high + 1)), origin + low * step
    grain, cycle = texture[box].copy(), np.arange(_FRAMES) / _FRAMES

    def beat_of(beating: Heart) -> np.ndarray:
        """(L, P, S, frame): each frame less the first."""
        frames = np.repeat(still[box][None], _FRAMES, axis=0)
        for place, frame in zip(cycle, frames, strict=True):
            paint(frame, grain, corner, step, edge, visible(beating.solids(place)))
        frames = frames - frames[0]
        if spec.akinetic_mm:
            points = corner + step * np.moveaxis(np.indices(grain.shape), 0, -1)
            outside = np.linalg.norm(points - heart.lateral_wall, axis=-1) - spec.akinetic_mm / 2
            frames *= (outside / _AKINETIC_RIM_MM).clip(0, 1)
        return np.ascontiguousarray(np.moveaxis(frames, 0, -1))

    beat, beat_per_depth = beat_of(heart), None
    if spec.stroke_variation:
        beat_per_depth = Volume(beat_of(inspired) - beat, corner, steps)
    volumes = np.array([[one.volume(place) for place in cycle] for one in (heart, inspired)])
    paint(still, texture, origin, step, edge, visible(heart.solids(0)))
    outline = np.zeros_like(grain)
    paint(outline, grain, corner, step, edge, [heart.outline])
    return Body(
        still=Volume(still[..., None], origin, steps),
        beat=Volume(beat, corner, steps),
        beat_per_depth=beat_per_depth,
        ventricle_ml=None if spec.akinetic_mm else volumes * size**3 / 1000,
        heart=Volume(outline[..., None], corner, steps),
        field_of_view=_FIELD_OF_VIEW_MM,
        size=size,
        landmarks=heart.landmarks,
    )


def _texture(shape: tuple[int, ...], step: float, random: np.random.Generator) -> np.ndarray:
    noise = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), _TEXTURE_MM / step)
    return (noise / noise.std()).clip(-2.5, 2.5)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sample(
    values: np.ndarray, origin: np.ndarray, density: np.ndarray, points: np.ndarray
) -> np.ndarray:
    nl, np_, ns, channels = values.shape
    samples = np.zeros((len(points), channels), np.float32)
    for n in range(len(points)):
        u = (points[n, 0] - origin[0]) * density[0]
        v = (points[n, 1] - origin[1]) * density[1]
        w = (points[n, 2] - origin[2]) * density[2]
        if not (0 <= u < nl - 1 and 0 <= v < np_ - 1 and 0 <= w < ns - 1):
            continue
        i, j, k = int(u), int(v), int(w)
        for a in range(2):
            for b in range(2):
                share = (u - i if a else 1 - u + i) * (v - j if b else 1 - v + j)
                near, far = np.float32(share * (1 - w + k)), np.float32(share * (w - k))
                for channel in range(channels):
                    samples[n, channel] += (
                        near * values[i + a, j + b, k, channel]
                        + far * values[i + a, j + b, k + 1, channel]
                    )
    return samples
