"""What the pipeline asks of a scan's path through k-space. `emore.trajectories` answers it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from emore.data.evidence import Evidence
from emore.data.gating import Gating
from emore.data.params import Params
from emore.data.scan import Scan
from emore.utils.work import Work

if TYPE_CHECKING:
    from emore.preprocess.prepared import Prepared
    from emore.preprocess.survey import Survey


class TrajectoryCheck:
    """What the data show of the trajectory itself. This one has found nothing."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the trajectory."""
        return ()

    def check_match(self) -> None:
        """Raise an `InputError` if the data cannot have been acquired along the trajectory."""

    def evidence_under(self, params: Params) -> tuple[Evidence, ...]:
        """The tests of the trajectory's corrections that `params` leave on."""
        return ()


@dataclass(frozen=True, eq=False)
class Compressed:
    """The readouts that are to be fitted: gated, corrected, whitened to σ = 1 and compressed.

    Attributes:
        data: complex64 (sample, readout, virtual coil), after `Preparation.transformed`.
        mixing: (virtual coil, coil), by which the scan's coils were combined.
        gating, sigma, peak: As in `Prepared`.
    """

    data: np.ndarray
    mixing: np.ndarray
    gating: Gating
    sigma: float
    peak: float


class Preparation(ABC):
    """The two steps of the pipeline that differ between trajectories.

    Attributes:
        samples: The length of a `transformed` readout.
    """

    samples: int

    @abstractmethod
    def transformed(self, readouts: np.ndarray) -> np.ndarray:
        """(readout, coil, sample) as acquired, in the form in which the encoding predicts them."""

    @abstractmethod
    def calibrating(self, compressed: Compressed, threads: int) -> "Work[Prepared]":
        """Apply the corrections that need all readouts at once, then estimate the coil maps."""


@dataclass(frozen=True)
class Footprint:
    """What a trajectory contributes to the memory of a run.

    Attributes:
        samples: The length of a prepared readout.
        proxy_share: The proxy's solver state, as a share of the whole one.
        bytes_per_sample: For each sample of a readout, besides the values of its coils.
        bytes_per_voxel: Of scratch space for the transforms, for each voxel of one volume.
        keeps_means: Whether the CPU stores the weighted mean readouts beside their duals.
    """

    samples: int
    proxy_share: float
    bytes_per_sample: int = 0
    bytes_per_voxel: int = 0
    keeps_means: bool = False


class Trajectory(ABC):
    """The path of one scan through k-space. `emore.trajectories.trajectory_of` gives a scan's own.

    Attributes:
        on_a_grid: Whether the samples lie on the image's Fourier grid. Then the FFT encodes them,
            and every x-plane is a problem of its own.
    """

    on_a_grid: ClassVar[bool]

    def __init__(self, scan: Scan) -> None:
        self.scan = scan

    def of(self, corrected: Scan) -> Self:
        """The same kind of trajectory for a corrected copy of the scan."""
        return type(self)(corrected)

    @abstractmethod
    def facts(self) -> Iterator[tuple[str, str]]:
        """Labelled descriptions in plain ASCII, for `emore info`."""

    @abstractmethod
    def describe_line(self, row: int) -> str:
        """Where the self-gating line with this index in the scan lies."""

    # For the survey, which looks for faults.

    @abstractmethod
    def outwardness(self) -> np.ndarray:
        """Per readout, a number that is largest at the rim of k-space."""

    @abstractmethod
    def positions(self, rows: np.ndarray) -> np.ndarray:
        """(readout, axis) coordinates in which readouts with similar signals lie close together."""

    @abstractmethod
    def places(self) -> np.ndarray:
        """Per readout, a number shared with those whose `middle_samples` should be the same."""

    @abstractmethod
    def middle_samples(self, *, has_self_gating: bool) -> np.ndarray:
        """The indices of the samples near the echo on which changes over time are tested."""

    @abstractmethod
    def eddy_features(self) -> np.ndarray:
        """(readout, feature): what the gradients did before a readout, as far as it disturbs it."""

    def centre_samples(self) -> np.ndarray:
        """The indices of the samples at the centre of k-space, if every readout has some."""
        return np.empty(0, np.intp)

    def can_gate_from_centre(self) -> bool:
        """Whether those can stand in for self-gating lines."""
        return False

    def lines_from_centres(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Those stand-ins, if there can be any.

        Args:
            centres: complex (readout, coil), the mean of the `centre_samples`.

        Returns:
            A mask of the readouts at whose times there is a line, and complex64 (line, coil, x).
        """
        return None

    def checking(self, imaging: np.ndarray, mixing: np.ndarray) -> Work[TrajectoryCheck]:
        """Compare the trajectory with the data.

        Args:
            imaging: Per readout, whether it is for the image.
            mixing: (virtual coil, coil).
        """
        yield from ()
        return TrajectoryCheck()

    # For a run.

    @abstractmethod
    def image_shape(self, params: Params) -> tuple[int, int, int]:
        """(x, y, z) of the images that `params` ask for."""

    @abstractmethod
    def locations(self, params: Params) -> np.ndarray:
        """Per readout, a number that its repeats share; -1 if it lies outside that image's grid."""

    @abstractmethod
    def footprint(self, params: Params) -> Footprint:
        """For the estimate of a run's memory."""

    @abstractmethod
    def preparation(self, survey: "Survey", rows: np.ndarray, params: Params) -> Preparation:
        """How to prepare the readouts with the indices `rows`."""
