"""The cardiac signal, its sign and the triggers."""

import numpy as np

from emore.data.gating import Signal
from emore.data.params import Params
from emore.preprocess.gating.components import (
    Candidates,
    autocorrelation,
    principal_axes,
    shrinkage_matrix,
    with_clipped_norms,
)
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.triggers import find_triggers, systole_evidence, with_hidden_beats

# A multiple of the band's upper edge. Contraction is timed with these harmonics, which steepen it.
_TIMING_BANDWIDTH = 2.5
# The share of the band's variance that the signal must explain, or else the user is warned.
_CLEAR_SHARE = 0.2
# Two triggers are at least this share of the period apart, or so many seconds if that is less, so
# that no beat is counted twice.
_SHORTEST_SHARE = 0.4
_REFRACTORY_SECONDS = 0.4
# The relative difference of the triggers' rate and the autocorrelation's above which beats may have
# been missed or doubled.
_RATE_TOLERANCE = 0.25
# The first autocorrelation peak within this share of the highest gives the period, since the
# highest may lie at a multiple of it.
_PEAK_TOLERANCE = 0.4


def cardiac_signal(motion: Motion, params: Params) -> tuple[Signal, np.ndarray, list[str]]:
    """The signal, which falls in systole, the triggers in seconds, and the reasons for doubt."""
    series = motion.series
    low, high = params.cardiac_band
    damping = _breathing_suppression(motion, params)
    candidates = Candidates.of(motion.band((low, high), "cardiac_band") @ damping, motion.trusted)
    correlations = autocorrelation(candidates.signals * motion.trusted)
    shortest, longest = series.samples(1 / high), series.samples(1 / low) + 1
    periods = np.array([_period(row, shortest, longest) for row in correlations])
    regularity = np.array(
        [
            row[period] - row[: period + 1].min()
            for row, period in zip(correlations, periods, strict=True)
        ]
    )
    chosen = candidates.choose(regularity, params.cardiac_component, "cardiac_component")

    values, period = candidates.signals[chosen], int(periods[chosen])
    unfiltered = motion.values @ (damping @ candidates.filters[chosen])
    sharp = series.filtered(unfiltered, low / 2, _TIMING_BANDWIDTH * high)
    # In bigeminy the period spans two beats, so a share of it would hide the early one.
    closest = min(_SHORTEST_SHARE * period, _REFRACTORY_SECONDS / series.interval)
    if (systole_evidence(values, sharp, period, closest) < 0) != params.flip_cardiac:
        values, sharp = -values, -sharp
    places = find_triggers(values, sharp, period, closest)
    places = with_hidden_beats(places, motion.trusted)
    places = places[series.present[np.clip(np.rint(places).astype(np.intp), 0, len(values) - 1)]]
    triggers = _seconds(places, motion)

    signal = Signal(
        times=series.times, values=values, candidates=candidates.signals, component=chosen
    )
    return signal, triggers, _doubts(triggers, period * series.interval, candidates.shares[chosen])


def _breathing_suppression(motion: Motion, params: Params) -> np.ndarray:
    """A symmetric matrix that makes no direction's breathing stronger than the heartbeat.

    Breathing changes the lines so much more that its harmonics can outweigh the heartbeat
    inside the cardiac band.
    """
    low, high = params.cardiac_band
    # Breathing is measured below the band, and the heartbeat above breathing's first harmonics.
    slow = motion.series.filtered(motion.values, low / 5, low)
    fast = motion.series.filtered(motion.values, min(2 * low, high / 2), high)
    beat = np.sqrt(principal_axes(with_clipped_norms(fast[motion.trusted]))[0][0])
    return shrinkage_matrix(slow[motion.trusted], beat)


def _period(correlation: np.ndarray, shortest: int, longest: int) -> int:
    """The fundamental, in samples: the first lag whose autocorrelation is near the highest."""
    lags = np.arange(min(shortest, len(correlation) - 2), min(longest, len(correlation) - 2) + 1)
    heights = correlation[lags]
    peaks = (heights >= correlation[lags - 1]) & (heights >= correlation[lags + 1])
    if not peaks.any():
        return int(lags[heights.argmax()])
    best = heights[peaks].max()
    return int(lags[np.argmax(peaks & (heights >= best - _PEAK_TOLERANCE * abs(best)))])


def _seconds(places: np.ndarray, motion: Motion) -> np.ndarray:
    """Times of fractional sample numbers, which may lie a little before the first."""
    times = motion.series.times
    early = np.minimum(places, 0) * motion.series.interval
    return np.interp(places, np.arange(len(times)), times) + early


def _doubts(triggers: np.ndarray, period: float, share: float) -> list[str]:
    advice = "Look at the cardiac signal, and try another component or band."
    if share < _CLEAR_SHARE or len(triggers) < 2:
        return [
            "No clear heartbeat was found in the self-gating lines, so the cardiac bins may be "
            f"wrong. {advice}"
        ]
    beat = np.median(np.diff(triggers))
    if abs(beat / period - 1) > _RATE_TOLERANCE:
        return [
            f"The triggers give {60 / beat:.0f} beats per minute, but the cardiac signal repeats "
            f"{60 / period:.0f} times a minute. Beats may be missed or counted twice. {advice}"
        ]
    return []
