"""What sets the methods apart: the data they start from and how they weigh readouts."""

from typing import Any

import numpy as np

from emore.arrays import Array
from emore.params import Params
from emore.prepare.model import Prepared
from emore.recon.weights import posterior


class Strategy:
    """Compressed sensing: gating's bins are final. Other methods override what differs.

    A strategy keeps nothing from one E-step to the next, so a checkpoint need not store it.

    Attributes:
        prepared: What is fitted; a method may bring its own gating, maps and start.
    """

    reweights = False

    def __init__(self, prepared: Prepared) -> None:
        self.prepared = prepared

    def initial_weights(self) -> np.ndarray:
        """float32 (readout, K + 1) in the order of `prepared.data`; the last bin is outliers."""
        return np.pad(self.prepared.gating.assignment(self.prepared.rows), ((0, 0), (0, 1)))

    def weights(self, residuals: Array, initial: Array, params: Params, xp: Any) -> Array:
        """The E-step, on arrays of the module `xp`; called only if `reweights` is set."""
        return initial

    def episodes(self, weights: np.ndarray) -> np.ndarray:
        """(n, 2) start and end in seconds of the bulk motion that these weights show."""
        return np.empty((0, 2))

    def warnings(self, weights: np.ndarray) -> tuple[str, ...]:
        """What the user should know about these final weights."""
        return ()


class Emore(Strategy):
    """Algorithm 1 of the paper."""

    reweights = True

    def weights(self, residuals: Array, initial: Array, params: Params, xp: Any) -> Array:
        return posterior(residuals, initial[:, :-1], params, xp)

    def warnings(self, weights: np.ndarray) -> tuple[str, ...]:
        rejected = weights[:, -1].mean()
        if rejected < 0.5:
            return ()
        return (
            f"EMORe rejected {rejected:.0%} of the data, so its images are not to be trusted. "
            "Check the noise level σ and the gating, or raise τ.",
        )
