"""All that differs between simulating a Cartesian scan and a radial one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from emore.data.truth import Truth
from emore.phantom import radial
from emore.phantom.acquisition import line_order
from emore.phantom.body import Body
from emore.phantom.encoding import encode
from emore.phantom.scene import Scene
from emore.phantom.spec import PhantomSpec
from emore.phantom.timeline import Timeline


class SimulatedTrajectory(ABC):
    """How one scan samples the body.

    Attributes:
        body: With the field of view that is rendered.
        rendered: The specification with the grid of that field of view.
        scan_fields: The fields of a `Scan` that place its readouts.
        starts: (readout, axis) where each readout starts in k-space, in cycles per voxel.
    """

    body: Body
    rendered: PhantomSpec
    scan_fields: dict[str, Any]
    starts: np.ndarray

    @abstractmethod
    def encode(
        self,
        scene: Scene,
        maps: np.ndarray,
        timeline: Timeline,
        threads: int,
        on_progress: Callable[[float], None],
    ) -> np.ndarray:
        """Noise-free complex64 (readout, coil, sample).

        Args:
            scene, maps, timeline, threads, on_progress: As for `encoding.encode`.
        """

    def on_image_grid(self, truth: Truth) -> Truth:
        """The `truth` of the rendered grid, on the grid that is reconstructed."""
        return truth


def simulated_trajectory(spec: PhantomSpec, body: Body) -> SimulatedTrajectory:
    """The trajectory that `spec` asks for, through this `body`."""
    return _Spokes(spec, body) if spec.is_radial else _Lines(spec, body)


class _Lines(SimulatedTrajectory):
    """Cartesian lines. The rendered grid is the image's."""

    def __init__(self, spec: PhantomSpec, body: Body) -> None:
        self.body, self.rendered = body, spec
        ky, kz = line_order(spec)
        self._lines = ky, kz
        self.scan_fields = {"ky": ky, "kz": kz, "phase_matrix": spec.shape[1:]}
        self.starts = np.column_stack([ky, kz]) / spec.shape[1:]

    def encode(
        self,
        scene: Scene,
        maps: np.ndarray,
        timeline: Timeline,
        threads: int,
        on_progress: Callable[[float], None],
    ) -> np.ndarray:
        return encode(self.rendered, scene, maps, timeline, self._lines, threads, on_progress)


class _Spokes(SimulatedTrajectory):
    """Radial spokes. They see the whole body, so the rendered grid is larger than the image's."""

    def __init__(self, spec: PhantomSpec, body: Body) -> None:
        self._spec = spec
        self.body, self.rendered = radial.covering(body, spec)
        points = radial.trajectory_of(spec)
        self.scan_fields = {"trajectory": points, "matrix": spec.shape}
        self.starts = points[:, 0].astype(float)

    def encode(
        self,
        scene: Scene,
        maps: np.ndarray,
        timeline: Timeline,
        threads: int,
        on_progress: Callable[[float], None],
    ) -> np.ndarray:
        return radial.encode_spokes(
            self._spec, scene, maps, timeline, self.rendered.shape, threads, on_progress
        )

    def on_image_grid(self, truth: Truth) -> Truth:
        return radial.turned_truth(truth, self._spec.shape)
