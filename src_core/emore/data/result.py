"""Reconstructed images with everything needed to review and repeat them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from emore.data.evidence import Evidence
from emore.data.gating import Gating
from emore.data.geometry import Geometry
from emore.data.params import Params
from emore.data.ventricle import Ventricle
from emore.utils.errors import InputError

# The misfit hardly notices clean data that is lost at random, but a patient's rare beats may be
# among it. Beyond this share, each point that is lost counts as two percent of misfit.
_CLEAN_SHARE_TO_LOSE = 0.07
_PRICE_OF_CLEAN_DATA = 2.0


def _no_intervals() -> np.ndarray:
    return np.empty((0, 2))


def _no_poses() -> np.ndarray:
    return np.empty((0, 8))


@dataclass(frozen=True)
class Iteration:
    """One line of a method's history. Number 0 is the initial fit.

    Attributes:
        change: Squared relative change of the image, which η is compared with.
        rejected: Mean outlier weight of the fitted readouts.
        seconds: Computing time of this iteration.
        held_out: The held-out misfit in units of σ, a score that needs no truth; lower is better.
            `None` for a run without pilot planes.
    """

    number: int
    change: float
    rejected: float
    seconds: float
    held_out: float | None = None


@dataclass(frozen=True)
class Setting:
    """Parameters that took effect once a method had taken `step` steps."""

    step: int
    params: Params


@dataclass(frozen=True)
class Trial:
    """One setting that auto-tune tried.

    Attributes:
        values: τ and the three λ, by their names in `Params`.
        held_out: The held-out misfit in units of σ.
        rejected: Mean outlier weight.
        clean_rejected: The same while the body was at rest.
        warm: Whether it went on from another trial's weights. Such a trial only shows the way.
    """

    values: Mapping[str, float]
    held_out: float
    rejected: float
    clean_rejected: float
    warm: bool = False

    @property
    def cost(self) -> float:
        """What auto-tune minimises: `held_out`, raised if much clean data is rejected."""
        lost = max(0.0, self.clean_rejected - _CLEAN_SHARE_TO_LOSE)
        return self.held_out * (1 + _PRICE_OF_CLEAN_DATA * lost)


@dataclass(frozen=True)
class Tuning:
    """What auto-tune did for one method.

    Attributes:
        trials: In the order in which they were made; the first has the values that it began with.
        chosen: The index of the one that was chosen, or that leads while the search goes on.
    """

    trials: tuple[Trial, ...]
    chosen: int

    @property
    def values(self) -> Mapping[str, float]:
        """The chosen values, for `Params.updated`."""
        return self.trials[self.chosen].values


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction:
    """What one method made. Per-readout arrays follow the scan's readouts in file order.

    Attributes:
        image: complex64 (respiratory, cardiac, x, y, z), in the units of the input.
        outlier_weight: float32 per readout; NaN outside the fit.
        weights: float32 (readout, bin); zero outside the fit. `None` means gating's assignment.
        residuals: float32 (readout, bin), the last E-step's ‖Ax − y‖² / (Lσ²).
        gating: The bins that this method started from, where they are not the result's.
        episodes: (n, 2) start and end in seconds of the bulk motion that the method detected.
        corrected: (n, 8) stretches whose motion was corrected: start and end in seconds, then the
            shift in mm and the rotation vector in degrees from the resting pose, about the centre
            of the image. They are along L, P and S, or x, y and z if the orientation is unknown.
            The shift is NaN without a voxel size.
        evidence: How this method's own automatic steps did, such as the correction of each pose.
        history: One entry per iteration.
        settings: The first parameters and every later change.
        steps: Solver steps and E-steps taken; with `settings`, enough to replay the run.
        lambda_scale: What EMORe+ multiplied λ_c and λ_r by. λ_s rises by less.
    """

    image: np.ndarray = field(repr=False)
    outlier_weight: np.ndarray = field(repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)
    residuals: np.ndarray | None = field(default=None, repr=False)
    gating: Gating | None = field(default=None, repr=False)
    episodes: np.ndarray = field(default_factory=_no_intervals, repr=False)
    corrected: np.ndarray = field(default_factory=_no_poses, repr=False)
    evidence: tuple[Evidence, ...] = field(default=(), repr=False)
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    settings: tuple[Setting, ...] = field(default=(), repr=False)
    steps: int = 0
    lambda_scale: float = 1.0
    warnings: tuple[str, ...] = ()

    @property
    def held_out(self) -> float | None:
        """The held-out misfit in units of σ, if it was measured. Lower is better."""
        return self.history[-1].held_out if self.history else None

    @property
    def params(self) -> Params | None:
        """The parameters that this method ended with, which auto-tune may have chosen."""
        return self.settings[-1].params if self.settings else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The reconstructions of one scan, by method name: `result["emore"].image`.

    Imported images have no `gating`, `params` or `sigma`.

    Attributes:
        geometry: Of the images, after cropping.
        sigma: The noise level used, in the units of the input.
        scan_checksum: SHA-256 of the input.
        motion_intervals: (n, 2) start and end in seconds of known or user-marked motion.
        heartbeat: Seconds per beat of imported images, if they record it.
        view: What the viewer showed when it was saved, as JSON data; empty otherwise.
        corrections: The scanner's faults that were found and removed, in plain words.
        evidence: For every fault that was found, how its correction did on held-out readouts, and
            whether it was applied. Each method has more of its own.
        overrides: What the scan's reader was told in place of the file's own values.
        tunings: What auto-tune tried and chose, by method.
        ventricles: The left ventricle's contours, by method, once they have been measured.
        plane_stride: Above 1 for a preview, which holds only one x-plane in so many.
        supplied: What a script brought that the result does not hold: "coil maps", "regulariser".
    """

    reconstructions: Mapping[str, Reconstruction]
    geometry: Geometry = field(default_factory=Geometry)
    gating: Gating | None = field(default=None, repr=False)
    params: Params | None = None
    sigma: float | None = None
    scan_checksum: str = ""
    motion_intervals: np.ndarray = field(default_factory=_no_intervals, repr=False)
    heartbeat: float | None = None
    view: Mapping[str, Any] = field(default_factory=dict, repr=False)
    corrections: tuple[str, ...] = ()
    evidence: tuple[Evidence, ...] = field(default=(), repr=False)
    overrides: Mapping[str, Any] = field(default_factory=dict)
    tunings: Mapping[str, Tuning] = field(default_factory=dict, repr=False)
    ventricles: Mapping[str, Ventricle] = field(default_factory=dict, repr=False)
    plane_stride: int = 1
    supplied: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def methods(self) -> tuple[str, ...]:
        """Names of the methods held."""
        return tuple(self.reconstructions)

    def __contains__(self, method: object) -> bool:
        return method in self.reconstructions

    def __iter__(self) -> Iterator[str]:
        return iter(self.reconstructions)

    def __getitem__(self, method: str) -> Reconstruction:
        if method not in self.reconstructions:
            raise InputError(f"there is no {method!r} image; choose {' or '.join(self.methods)}.")
        return self.reconstructions[method]

    def gating_of(self, method: str) -> Gating | None:
        """The gating that `method` started from."""
        return self[method].gating or self.gating

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result file atomically. An existing file is kept unless `overwrite` is set."""
        from emore.io.result_file import write_result

        write_result(self, Path(path), overwrite=overwrite)
