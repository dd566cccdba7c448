"""What really happened in a simulated scan. Only scoring may look at it."""

from dataclasses import dataclass, field

import numpy as np

from emore.data.geometry import Geometry, Triple
from emore.data.scan import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """The images and motion behind a simulated scan. Per-readout arrays follow the scan.

    Attributes:
        image: float32 (respiratory, cardiac, x, y, z): the mean of the body in its resting pose
            over each bin, times the coils' root sum of squares, band-limited to the grid.
        geometry: Of `image`, which has no readout oversampling.
        heart_mask: bool (x, y, z), around the heart in all its resting states.
        respiratory_bin, cardiac_bin: Per readout, also while the body is displaced.
        cardiac_phase: Per readout, the share of its R-R interval that has passed.
        breathing: Per readout, 0 at end-expiration and about 1 at end-inspiration.
        corrupt: Per readout, whether it belongs to no bin.
        beats: R waves in seconds, from before the first readout to after the last.
        motion_intervals: (n, 2) start and end in seconds of bulk motion.
        sigma: Standard deviation of a complex sample's noise; root mean square over coils.
        exact_states: Whether each bin holds one state only.
        ventricle_ml: (respiratory, cardiac) mean volume of the left ventricle in each bin, with
            its papillary muscles; `None` unless the heart is drawn and moves throughout.
        apex, mitral, blood_pool: Voxel coordinates of the left ventricle's tip, valve and
            middle at end-expiration and end-diastole; `None` for anatomy from a file.
    """

    image: np.ndarray = field(repr=False)
    geometry: Geometry
    heart_mask: np.ndarray = field(repr=False)
    respiratory_bin: np.ndarray = field(repr=False)
    cardiac_bin: np.ndarray = field(repr=False)
    cardiac_phase: np.ndarray = field(repr=False)
    breathing: np.ndarray = field(repr=False)
    corrupt: np.ndarray = field(repr=False)
    beats: np.ndarray = field(repr=False)
    motion_intervals: np.ndarray = field(repr=False)
    sigma: float
    exact_states: bool = False
    ventricle_ml: np.ndarray | None = field(default=None, repr=False)
    apex: Triple | None = None
    mitral: Triple | None = None
    blood_pool: Triple | None = None


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated scan and its truth."""

    scan: Scan
    truth: Truth
