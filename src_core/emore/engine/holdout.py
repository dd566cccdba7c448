"""A score that needs no truth: how well an image predicts readouts that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from emore.data.evidence import Evidence, Finding, held_out, weigh
from emore.preprocess.prepared import Prepared

# The share of the readouts that is held out. More give a steadier score, but leave less to fit.
_SHARE = 0.1
# The exponent of the power mean, between distances (1) and squares (2); see `Holdout.misfit`.
_POWER = 1.5


@dataclass(frozen=True, eq=False)
class Holdout:
    """A random tenth of the readouts, and how they are scored.

    Nothing here depends on an image or on a weight. So a method gains nothing by rejecting a
    readout, or by moving it to the bin that suits it.

    Attributes:
        held: Per fitted readout, whether it is held out.
        at_rest: Per fitted readout, whether the self-gating lines show the resting pose; `None`
            if there are no lines.
        scored: Indices of the held readouts that gating has placed and that are not known to be
            corrupt.
        bins: Gating's bin for each of those.
        times: Of each of those, in seconds.
        importance: For each of those, 1 / the visits to its location. Every location then counts
            alike, as it does in an image's error.
    """

    held: np.ndarray
    at_rest: np.ndarray | None
    scored: np.ndarray
    bins: np.ndarray
    times: np.ndarray
    importance: np.ndarray

    @classmethod
    def of(cls, prepared: Prepared, at_rest: np.ndarray | None, share: float = _SHARE) -> "Holdout":
        """The same readouts for every method and setting, with the bins of `prepared`.

        Args:
            prepared: The readouts.
            at_rest: As the attribute.
            share: How many are held out. A larger share includes the readouts of a smaller one.
        """
        gating, count = prepared.gating, len(prepared.rows)
        respiratory = gating.respiratory_bin[prepared.rows].astype(np.int64)
        cardiac = gating.cardiac_bin[prepared.rows].astype(np.int64)
        held = held_out(count, share)
        usable = held & (respiratory >= 0) & (cardiac >= 0) & (prepared.calibration_weights > 0)
        if at_rest is not None:
            usable &= at_rest
        scored = np.flatnonzero(usable)
        visits = np.bincount(prepared.locations)[prepared.locations[scored]]
        bins = respiratory[scored] * gating.shape[1] + cardiac[scored]
        return cls(held, at_rest, scored, bins, gating.times[prepared.rows[scored]], 1 / visits)

    def misfit(self, residuals: np.ndarray) -> float | None:
        """The score in units of σ, from ‖Ax − y‖² / (Lσ²) of the `scored` readouts in their bins.

        It is a power mean of distances. With squares, a few outliers would dominate it. With
        plain distances, rejecting the beats that fit worst would pay, so those serve only where
        no lines have told which readouts are displaced.
        """
        if not len(residuals):
            return None
        power = 1.0 if self.at_rest is None else _POWER
        mean = np.average(np.sqrt(residuals) ** power, weights=self.importance)
        return float(mean ** (1 / power))

    def test(self, finding: Finding, without: np.ndarray, with_it: np.ndarray) -> Evidence:
        """Weigh two images' residuals, with each readout counting as it does in the `misfit`."""
        share = self.importance * np.sqrt(without + with_it) ** _POWER
        return weigh(finding, self.times, without, with_it, share)
