"""λ that follows the misfit that is really there: how much readouts of one bin differ."""

from dataclasses import dataclass

import numpy as np

from emore.data.params import Params
from emore.preprocess.prepared import Prepared
from emore.utils.threads import map_threads

# The factor on λ is this times the repeats' variance (in σ²) over the signal (in σ). Fitted on
# phantoms, a real cine and a filmed scan, from 10 to 40 dB.
_SCALE_PER_VARIANCE_AND_SIGNAL = 8.0
# Beats and breaths differ along the bins, so space needs less of the increase.
_SPATIAL_SHARE = 1 / 3
# Errors of the coil maps grow with the signal too, and repeats do not show them. So above this
# signal, in σ, λ keeps its ratio to it.
_SIGNAL_AT_DEFAULT = 50.0
_SPATIAL_SIGNAL_AT_DEFAULT = 85.0
# With fewer repeats, their variance is too uncertain to set λ by.
_FEWEST_PAIRS = 50
# The quantile at which the pairs' variances are clipped, so that outliers do not set the mean.
_CLIPPED_ABOVE = 0.995


@dataclass(frozen=True, eq=False)
class Repeats:
    """Pairs of readouts at one location and in one bin. No image can fit both more closely.

    Attributes:
        first, second: Indices of the fitted readouts.
        variances: Per pair, ‖y₁ − y₂‖² / 2L in units of σ²: 1 if they differ by noise alone.
        signal: The image's root mean square, in σ.
    """

    first: np.ndarray
    second: np.ndarray
    variances: np.ndarray
    signal: float

    @classmethod
    def of(cls, prepared: Prepared, assignment: np.ndarray, threads: int) -> "Repeats":
        """The repeats among the readouts that gating has placed.

        Args:
            prepared: The readouts.
            assignment: (readout, K) gating's bins, as shares.
            threads: CPU threads to use.
        """
        placed = np.flatnonzero(assignment.max(axis=1) > 0.5)
        keys = prepared.locations[placed] * assignment.shape[1] + assignment[placed].argmax(axis=1)
        order = np.argsort(keys, kind="stable")
        repeated = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = placed[order[repeated]], placed[order[repeated + 1]]

        def sums(plane: np.ndarray) -> np.ndarray:
            """(2, pair): ‖y₁ − y₂‖² and y₁ᴴy₂."""
            one, other = plane[first], plane[second]
            difference = one - other
            pairs = ((difference, difference), (one, other))
            return np.array([np.einsum("pc,pc->p", a.conj(), b) for a, b in pairs], complex)

        distance, overlap = sum(map_threads(sums, prepared.data, threads), np.zeros((2, 1)))
        # A difference in phase alone is the scanner's, and no reason to smooth the anatomy.
        total = distance.real - 2 * (np.abs(overlap) - overlap.real)
        return cls(first, second, total / (2 * prepared.readout_length), prepared.signal)

    def lambda_scale(self, kept: np.ndarray) -> float:
        """How many times larger λ should be, given each readout's weight from 0 to 1.

        The penalty that suits a Laplace prior is the data's variance over the size of the image's
        differences. Those grow with its signal.
        """
        least = max(1.0, self.signal / _SIGNAL_AT_DEFAULT)
        variances = self.variances[(kept[self.first] > 0.5) & (kept[self.second] > 0.5)]
        if len(variances) < _FEWEST_PAIRS:
            return least
        # One corrupt readout near the centre of k-space would outweigh all the others.
        variance = np.minimum(variances, np.quantile(variances, _CLIPPED_ABOVE)).mean()
        # Where noise hides the signal, the ratio would grow without bound.
        signal = max(self.signal, _SCALE_PER_VARIANCE_AND_SIGNAL)
        return max(least, float(_SCALE_PER_VARIANCE_AND_SIGNAL * variance / signal))


def with_scaled_lambdas(params: Params, scale: float, signal: float) -> Params:
    """`params` with the λ of time multiplied by `scale`, and that of space by less.

    Args:
        params: As the user gave them.
        scale: From `Repeats.lambda_scale`.
        signal: The image's root mean square, in σ.
    """
    spatial_scale = max(1.0, signal / _SPATIAL_SIGNAL_AT_DEFAULT, _SPATIAL_SHARE * scale)
    scaled = {
        "lambda_c": scale * params.lambda_c,
        "lambda_r": scale * params.lambda_r,
        "lambda_s": spatial_scale * params.lambda_s,
    }
    # Not validated, since the limits are for what people type.
    return params.model_copy(update=scaled)
