"""What sets the methods apart: the data they start from and how they weigh readouts."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from emore.backends.device import Device
from emore.data.evidence import Evidence
from emore.data.method_table import METHOD_TABLE
from emore.data.params import Params
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import Array
from emore.utils.work import Work


class Method(ABC):
    """One row of `METHOD_TABLE`, at work on one scan.

    Weights are float32 (readout, K + 1) in the order of `prepared.data`. The last bin takes the
    outliers.

    Args:
        prepared: What all methods share.
        params: The parameters at the start.
        threads: For any preparation of the method's own.

    Attributes:
        prepared: What is fitted; a method may bring its own gating, maps and start.
        precision: float32 per readout, a factor on its weights in the M-step; `None` for all 1.
        evidence: As `Reconstruction.evidence`.
        settles_slowly: Whether its weights need tens of iterations, which are run on the proxy.
    """

    name: ClassVar[str]
    settles_slowly = False
    usual_regulariser: ClassVar[Literal["tv", "low-rank"]] = "tv"

    def __init__(self, prepared: Prepared, params: Params, threads: int) -> None:
        self.prepared = prepared
        self.precision: np.ndarray | None = None
        self.evidence: tuple[Evidence, ...] = ()
        self._first_params = params
        self._threads = threads

    def preparing(self) -> Work[None]:
        """The method's own preparation, a short piece at a time. It comes before all else."""
        yield from ()

    @property
    def reweights(self) -> bool:
        """Whether the method has an E-step."""
        return METHOD_TABLE[self.name].reweights

    @cached_property
    def initial_weights(self) -> np.ndarray:
        """The weights of the first image: by default gating's bins, and no outliers."""
        return np.pad(self.prepared.gating.assignment(self.prepared.rows), ((0, 0), (0, 1)))

    @abstractmethod
    def weights(self, residuals: Array, initial: Array, params: Params, device: Device) -> Array:
        """The E-step. It may be repeated if the device runs out of memory.

        Args:
            residuals: (readout, K) ‖Ax − y‖² / (Lσ²), on the device.
            initial: `initial_weights`, on the device.
            params: The parameters now in force.
            device: Where the new weights belong too.
        """

    def regulariser(self, params: Params) -> Literal["tv", "low-rank"]:
        """The one that `params` choose for this method."""
        return self.usual_regulariser if params.regulariser == "auto" else params.regulariser

    def lambda_scale(self, weights: Array | None, device: Device) -> float:
        """How many times larger λ should be, given an E-step's `weights` or none yet."""
        return 1.0

    def scaled_lambdas(self, params: Params, scale: float) -> Params:
        """`params` with the λ that the solver is to use at this `lambda_scale`."""
        return params

    def episodes(self, weights: np.ndarray) -> np.ndarray:
        """(n, 2) start and end in seconds of the bulk motion that these weights show."""
        return np.empty((0, 2))

    def corrected(self) -> np.ndarray:
        """As `Reconstruction.corrected`."""
        return np.empty((0, 8))

    def warnings(self, weights: np.ndarray) -> tuple[str, ...]:
        """What the user should know about these final weights."""
        return ()
