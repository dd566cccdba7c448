"""A panel's frames as an array that napari can slice, resliced only when asked for."""

from typing import Any

import numpy as np

from emore.view.cine import Cine
from emore_napari.view.state import ViewState
from emore_napari.view.view import Panel

# The width that shows the heart with its surroundings.
_HEART_VIEW_MM = 250


class PlaneStack:
    """(respiratory, cardiac, row, column) of one panel.

    napari slices oblique affines wrongly, so it only ever sees finished planes.

    Args:
        state: Whose sources and view the frames are cut from.
        panel: Which of them, in which plane.
        as_seen: Cut only what the panel's zoom shows, instead of the whole plane.
    """

    ndim = 4
    dtype = np.dtype(np.float32)

    def __init__(self, state: ViewState, panel: Panel, *, as_seen: bool = False) -> None:
        self.state = state
        self.panel = panel
        self.cine = state.sources[panel.key].cine
        if as_seen:
            self.section = state.framing(panel.plane_name).section(self.cine)
        else:
            plane, view = state.plane(panel.plane_name), state.view
            self.section = self.cine.section(plane, view.crosshair, slab=view.slab)
        self.shape = (*state.bins(), *self.section.shape)
        self.size = int(np.prod(self.shape))
        self._subtracted = state.sources[panel.minus].cine if panel.minus else None
        self._frames: dict[tuple[int, int], np.ndarray] = {}

    def same_as(self, other: "PlaneStack") -> bool:
        """Whether both hold the same frames, rounding aside."""
        if self.cine is not other.cine or self._subtracted is not other._subtracted:
            return False
        if self.shape != other.shape:
            return False
        mine, theirs = self.section, other.section
        same_corner = np.allclose(mine.corner, theirs.corner, rtol=0, atol=1e-6)
        return mine.plane == theirs.plane and mine.slab == theirs.slab and same_corner

    def usual_extent(self) -> float:
        """How many mm a panel spans until the user zooms: the heart and its surroundings."""
        whole = max(self.section.shape) * self.section.pixel
        if self.cine.geometry.voxel_mm and self.cine.magnitude.shape[1] > 1:
            return min(whole, _HEART_VIEW_MM)
        return whole

    def frame(self, respiratory: int, cardiac: int) -> np.ndarray:
        """float32 (row, column) of one bin."""
        if (respiratory, cardiac) not in self._frames:
            values = self._cut(self.cine, respiratory, cardiac)
            if self._subtracted is not None:
                values = values - self._cut(self._subtracted, respiratory, cardiac)
            self._frames[respiratory, cardiac] = values
        return self._frames[respiratory, cardiac]

    def __getitem__(self, index: Any) -> np.ndarray:
        """Integers and slices, as for an array. Only the bins that are asked for are cut."""
        parts = list(index) if isinstance(index, tuple) else [index]
        parts += [slice(None)] * (self.ndim - len(parts))
        states, phases = np.indices(self.shape[:2])[:, parts[0], parts[1]]
        frames = [
            self.frame(int(state), int(phase))
            for state, phase in zip(states.flat, phases.flat, strict=True)
        ]
        chosen = np.reshape(frames, (*states.shape, *self.shape[2:]))
        return chosen[..., parts[2], parts[3]]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)

    def _cut(self, cine: Cine, respiratory: int, cardiac: int) -> np.ndarray:
        return cine.frame(self.section, *cine.nearest_bin(self.shape[:2], respiratory, cardiac))
