"""Contours that are being corrected with a brush, stroke by stroke."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emore.analysis.function.editing import carried, with_masks
from emore.data.ventricle import Ventricle

# A respiratory bin, a cardiac bin and a slice.
Place = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class _Stroke:
    """`before` and `after` are (cardiac, row, column): that slice through the whole beat."""

    place: Place
    before: np.ndarray
    after: np.ndarray


class Draft:
    """A copy of a ventricle's masks. The `original` never changes.

    Attributes:
        masks: As in `Ventricle`, with the stroke that is under way.
    """

    def __init__(self, original: Ventricle) -> None:
        self.original, self.masks = original, original.masks.copy()
        self._done: list[_Stroke] = []
        self._undone: list[_Stroke] = []
        self._begun: tuple[Place, np.ndarray] | None = None

    @property
    def can_undo(self) -> bool:
        """Whether any stroke is in force."""
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        """Whether one has been taken back since the last new one."""
        return bool(self._undone)

    def brush(
        self, place: Place, start: ArrayLike, end: ArrayLike, radius: float, *, erase: bool
    ) -> None:
        """Begin a stroke or go on with it, from one row and column to another, in pixels."""
        if self._begun is not None and self._begun[0] != place:
            self.lift()
        state, _, level = place
        if self._begun is None:
            self._begun = place, self.masks[state, :, level].copy()
        offsets = np.moveaxis(np.indices(self.masks.shape[3:]), 0, -1) - np.asarray(start)
        step = np.subtract(end, start)
        along = np.clip(offsets @ step / max(step @ step, 1e-9), 0, 1)
        covered = np.linalg.norm(offsets - along[..., None] * step, axis=-1) <= radius
        self.masks[place][covered] = not erase

    def lift(self) -> None:
        """End the stroke, which now passes on to the frames around it."""
        if self._begun is None:
            return
        (place, before), self._begun = self._begun, None
        phase, drawn = place[1], self.masks[place]
        if not np.array_equal(before[phase], drawn):
            after = carried(before, phase, drawn)
            self._put(place, after)
            self._done.append(_Stroke(place, before, after))
            self._undone.clear()

    def undo(self) -> Place | None:
        """Take back the last stroke, and say where it was."""
        self.lift()
        if not self._done:
            return None
        stroke = self._done.pop()
        self._undone.append(stroke)
        return self._put(stroke.place, stroke.before)

    def redo(self) -> Place | None:
        """The inverse of `undo`."""
        self.lift()
        if not self._undone:
            return None
        stroke = self._undone.pop()
        self._done.append(stroke)
        return self._put(stroke.place, stroke.after)

    def ventricle(self) -> Ventricle:
        """As corrected so far; the original itself while no stroke is in force."""
        if not self._done and self._begun is None:
            return self.original
        drawn_in = np.zeros(self.original.doubtful.shape, bool)
        for stroke in self._done:
            drawn_in[stroke.place[:2]] = True
        return with_masks(self.original, self.masks.copy(), drawn_in)

    def _put(self, place: Place, beat: np.ndarray) -> Place:
        state, _, level = place
        self.masks[state, :, level] = beat
        return place
