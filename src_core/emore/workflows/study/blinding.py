"""From two images to two cines that tell nothing but their picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emore.data.geometry import Triple, triple
from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.workflows.study.design import View

# The grey level of bright blood. Those above are left for the reader's window.
WHITE = 210
_USUAL_BEAT = 0.9


@dataclass(frozen=True, eq=False)
class Pair:
    """Both methods' cines of one view.

    Attributes:
        levels: float32 (method, cardiac, row, column), 0 to 255.
        beat: Seconds per heartbeat, to a tenth.
        letters: What lies beyond the top, bottom, left and right; empty if unknown.
    """

    levels: np.ndarray = field(repr=False)
    beat: float
    letters: tuple[str, ...]


def settled(cines: Sequence[Cine], views: Sequence[View]) -> list[View]:
    """The views with their position and bin filled in, each once. Neither image is favoured."""
    first, second = cines
    if first.magnitude.shape != second.magnitude.shape or not np.allclose(
        first.affine, second.affine, atol=0.01
    ):
        raise InputError(
            "the two images differ in size, place or bins, which would tell them apart. "
            "Reconstruct both with the same crop, resolution and bins."
        )
    states = len(first.magnitude)
    if any(view.state >= states for view in views):
        raise InputError(f"there are only {states} respiratory states. Choose among them.")
    heart = _heart(cines)
    filled = (
        View(plane=view.plane, through=view.through or heart, state=view.state % states)
        for view in views
    )
    return list(dict.fromkeys(filled))


def blinded_pair(cines: Sequence[Cine], view: View) -> Pair:
    """Cut a settled view. Each cine is divided by the mean of its above-average pixels."""
    assert view.through is not None
    lead = cines[0]
    if np.linalg.norm(np.subtract(lead.inside(view.through), view.through)) > lead.voxel:
        raise InputError("a view's position is outside the image. Choose one within it.")
    section = lead.section(view.plane, view.through, pixel=lead.voxel)
    sides = []
    for cine in cines:
        # In double precision, so that rounding does not depend on the scale.
        state = replace(cine, magnitude=cine.magnitude[view.state, None].astype(np.float64))
        frames = state.frames(section, 0)
        if not (np.isfinite(frames).all() and frames.any()):
            raise InputError("an image is empty or not finite in this view. Choose another.")
        sides.append(frames / frames[frames >= min(frames.mean(), frames.max())].mean())
    both = np.array([sides[0], np.roll(sides[1], _lag(*sides), axis=0)])
    levels = (both * WHITE / (np.quantile(both, 0.997) or both.max())).clip(0, 255)
    beat = np.mean([cine.mean_rr for cine in cines if cine.mean_rr] or _USUAL_BEAT)
    letters = view.plane.letters() if lead.geometry.directions else ()
    return Pair(levels.astype(np.float32), round(float(beat), 1), letters)


def disguised(pair: Pair, first_on_left: bool, random: np.random.Generator) -> np.ndarray:
    """uint8 (side, cardiac, row, column), with other bytes each time that it is shown.

    It starts at a random cardiac phase, and is rounded up or down at random.

    Args:
        pair: (method, cardiac, row, column) grey levels.
        first_on_left: Which side the first method takes.
        random: Chooses the phase and the rounding.
    """
    sides = pair.levels if first_on_left else pair.levels[::-1]
    sides = np.roll(sides, random.integers(sides.shape[1]), axis=1)
    return (sides + random.random(sides.shape)).astype(np.uint8)


def _heart(cines: Sequence[Cine]) -> Triple:
    voxels = [np.rint(cine.index(cine.heart())) for cine in cines]
    return triple(cines[0].position(np.rint(np.mean(voxels, axis=0))))


def _lag(first: np.ndarray, second: np.ndarray) -> int:
    """Frames by which the second is early, as with other triggers; 0 unless that is clear."""
    a, b = (frames - frames.mean(axis=0) for frames in (first, second))
    scale = np.linalg.norm(a) * np.linalg.norm(b)
    match = np.array([np.vdot(a, np.roll(b, lag, axis=0)) for lag in range(len(a))])
    return int(match.argmax()) if match.max() - match[0] > 0.2 * scale > 1e-9 else 0
