"""A panel's frames as an array that napari can slice, resliced only when asked for."""

from typing import Any

import numpy as np

from emore_napari.review.state import Panel, ReviewState


class PlaneStack:
    """(respiratory, cardiac, row, column) of one panel.

    napari slices oblique affines wrongly, so it only ever sees finished planes.
    """

    ndim = 4
    dtype = np.dtype(np.float32)

    def __init__(self, state: ReviewState, panel: Panel) -> None:
        view = state.view
        self.panel = panel
        self.cine = state.sources[panel.key].cine
        self.section = self.cine.section(
            state.plane(panel.plane_name), view.crosshair, slab=view.slab
        )
        self.shape = (*state.bins(), *self.section.shape)
        self.size = int(np.prod(self.shape))
        self.state = state
        self._minus = state.sources[panel.minus].cine if panel.minus else None
        self._frames: dict[tuple[int, int], np.ndarray] = {}

    def same_as(self, other: "PlaneStack") -> bool:
        """Whether both hold the same frames, rounding aside."""
        mine, theirs = self.section, other.section
        return (
            (self.cine, self._minus, self.shape) == (other.cine, other._minus, other.shape)
            and (mine.plane, mine.slab) == (theirs.plane, theirs.slab)
            and np.allclose(mine.corner, theirs.corner, rtol=0, atol=1e-6)
        )

    def frame(self, respiratory: int, cardiac: int) -> np.ndarray:
        """One frame."""
        if (respiratory, cardiac) not in self._frames:
            first, *rest = (
                cine.frame(self.section, *cine.nearest_bin(self.shape[:2], respiratory, cardiac))
                for cine in (self.cine, self._minus)
                if cine is not None
            )
            self._frames[respiratory, cardiac] = first - rest[0] if rest else first
        return self._frames[respiratory, cardiac]

    def __getitem__(self, index: Any) -> np.ndarray:
        index = (*np.index_exp[index], slice(None), slice(None))[: max(2, len(np.index_exp[index]))]
        bins = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape[:2])[index[:2]]
        frames = [self.frame(*divmod(int(k), self.shape[1])) for k in np.ravel(bins)]
        chosen = np.reshape(frames, (*np.shape(bins), *self.shape[2:]))
        return chosen[(*[slice(None)] * np.ndim(bins), *index[2:])]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)
