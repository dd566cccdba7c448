"""How likely each readout is to be corrupt, from its misfit and from its neighbours in time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from emore.data.params import Params
from emore.methods.plus.chain import smoothed

# The value of `EpisodeModel.suspicion` that marks a deep breath.
DEEP_BREATH = 0.5

# The misfit is compared within rings of k-space: at most so many, each with enough readouts for a
# quantile.
_RINGS = 24
_FEWEST_IN_RING = 50
# The reference misfit is the upper quartile, so that motion inside a bin is no outlier.
_REFERENCE_QUANTILE = 0.75
# A readout's own log-odds of being displaced, in nats, are slope × log(misfit ratio / neutral
# ratio). They are clipped, so one readout cannot start an episode, nor a few outweigh the lines.
_NEUTRAL_MISFIT_RATIO = 2.0
_LOG_ODDS_SLOPE = 3.0
_LOG_ODDS_RANGE = (-2.0, 3.0)
# Log-odds in nats that the self-gating lines add to each readout. A large misfit can outweigh "at
# rest", but no good fit can outweigh "displaced".
_LOG_ODDS_AT_REST = -1.0
_LOG_ODDS_DISPLACED = 10.0
# A deep breath is not another pose, so readouts that fit the image can outweigh the lines.
_LOG_ODDS_DEEP_BREATH = 1.0
# The prior rate of changes between rest and displacement. A higher one finds shorter episodes, and
# more false ones.
_SWITCHES_PER_SECOND = 0.01
# The probability of a change between two readouts where the self-gating lines show one.
_SWITCHING_AT_EDGE = 0.1


@dataclass(frozen=True, eq=False)
class EpisodeModel:
    """What stays fixed during a run. Arrays follow the order of the prepared readouts.

    Attributes:
        suspicion: From the self-gating lines: 0 at rest, 1 displaced, `DEEP_BREATH` in one, other
            values at an episode's edge, and NaN where there are no lines.
        order: The readouts in order of time.
        switching: The chance of a change of state after each but the last of those.
        rings: Readouts at a similar distance from the centre of k-space.
    """

    suspicion: np.ndarray
    order: np.ndarray
    switching: np.ndarray
    rings: list[np.ndarray]

    @classmethod
    def of(cls, times: np.ndarray, radius: np.ndarray, suspicion: np.ndarray) -> "EpisodeModel":
        """For readouts at these times and k-space radii.

        Args:
            times: Per readout, in seconds.
            radius: Per readout, in any unit.
            suspicion: As the attribute.
        """
        order = np.argsort(times)
        switching = -0.5 * np.expm1(-2 * _SWITCHES_PER_SECOND * np.diff(times[order]))
        edge = np.abs(np.diff(suspicion[order])) > 0
        switching[edge] = np.maximum(switching[edge], _SWITCHING_AT_EDGE)
        count = int(np.clip(len(times) // _FEWEST_IN_RING, 1, _RINGS))
        borders = np.quantile(radius, np.arange(1, count) / count)
        ring = np.searchsorted(borders, radius)
        rings = [np.flatnonzero(ring == index) for index in np.unique(ring)]
        return cls(suspicion, order, switching, rings)

    def usual_misfit(self, misfit: np.ndarray) -> np.ndarray:
        """Per readout, the upper quartile of `misfit` among resting readouts at its radius."""
        usual = np.empty_like(misfit)
        for ring in self.rings:
            resting = ring[~(self.suspicion[ring] > 0)]
            reference = resting if len(resting) else ring
            usual[ring] = np.quantile(misfit[reference], _REFERENCE_QUANTILE)
        return np.maximum(usual, 1)

    def episode_probability(self, excess: np.ndarray) -> np.ndarray:
        """The probability of an episode, given each readout's misfit over the usual one."""
        own = _LOG_ODDS_SLOPE * np.log(np.maximum(excess, 1e-6) / _NEUTRAL_MISFIT_RATIO)
        evidence = np.clip(own, *_LOG_ODDS_RANGE).astype(float)
        evidence[self.suspicion == 0] += _LOG_ODDS_AT_REST
        evidence[self.suspicion == DEEP_BREATH] += _LOG_ODDS_DEEP_BREATH
        evidence[self.suspicion == 1] += _LOG_ODDS_DISPLACED
        log_odds = np.empty(len(excess))
        log_odds[self.order] = smoothed(evidence[self.order], self.switching)
        return expit(log_odds)


def lone_outlier(excess: np.ndarray, params: Params) -> np.ndarray:
    """The paper's test of a single readout, with the usual misfit in place of σ²."""
    with np.errstate(divide="ignore"):
        prior_odds = np.log(params.alpha_o) - np.log1p(-params.alpha_o)
    return expit(excess - params.tau**2 + prior_odds)
