"""The one test that every automatic step must pass on the scan at hand.

A step that alters data or geometry is a claim about the scan. It is compared with doing nothing,
on readouts that it was not fitted to, and is applied only if it predicts them better by more than
chance. docs/corrections.md says which readouts those are for each step.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# Readouts that are close in time share a breath and a beat, so they are not independent. Chance is
# therefore judged from how the gain differs between this many stretches of the scan.
_STRETCHES = 32
# Fewer give no usable standard error, so the step counts as untested.
_FEWEST_READOUTS = 5
# Chance gives a gain of this many standard errors in about one scan of 400.
_STANDARD_ERRORS = 3.0
# A share of the misfit. Less than this changes no image visibly, however certain it is.
_LEAST_GAIN = 0.005


@dataclass(frozen=True)
class Finding:
    """A fault that has been found, and is yet to be tested.

    Attributes:
        step: The parameter that switches its correction on and off.
        fault: What was found, in plain words.
        correction: What is done about it, in plain words.
    """

    step: str
    fault: str
    correction: str


@dataclass(frozen=True)
class Evidence:
    """How an automatic step did against doing nothing, on readouts that it was not fitted to.

    Attributes:
        step: The parameter that switches it on and off, such as "correct_drift".
        fault: What was found, in plain words.
        correction: What the step does about it, in plain words.
        gain: The mean over those readouts of log(squared misfit without the step / with it).
            0.1 is a misfit about 10% lower, and a negative gain means that the step does harm.
        standard_error: Of the gain.
        readouts: How many were predicted; 0 if the step could not be tested.
        applied: Whether the step passed the test.
    """

    step: str
    fault: str
    correction: str
    gain: float
    standard_error: float
    readouts: int
    applied: bool

    @classmethod
    def untested(cls, finding: Finding) -> "Evidence":
        """Internal: for a fault that cannot be corrected, or has too few readouts to be tested."""
        return cls(finding.step, finding.fault, finding.correction, 0.0, 0.0, 0, applied=False)

    def __str__(self) -> str:
        subject = self.correction if self.applied else self.fault
        if not self.readouts:
            return f"{subject} (could not be tested)"
        change = np.expm1(-self.gain)
        error = (1 + change) * self.standard_error
        return (
            f"{subject} (misfit of {self.readouts:,} held-out readouts "
            f"{100 * change:+.1f} +/- {100 * error:.1f}%)"
        )


def weigh(
    finding: Finding,
    times: np.ndarray,
    uncorrected: np.ndarray,
    corrected: np.ndarray,
    importance: np.ndarray | None = None,
) -> Evidence:
    """Decide whether a correction is applied.

    The two misfits must be in the same unit, so that a step gains nothing by making data smaller.
    Each readout counts by their ratio, so a few spikes or displaced readouts cannot decide.

    Args:
        finding: What is tested.
        times: Per held-out readout, in seconds.
        uncorrected: Per held-out readout, its squared distance from what doing nothing predicts.
        corrected: The same with the correction.
        importance: How much each readout counts; all alike by default.
    """
    comparable = (uncorrected > 0) & (corrected > 0)
    gains = np.log(uncorrected[comparable].astype(float) / corrected[comparable])
    if len(gains) < _FEWEST_READOUTS:
        return Evidence.untested(finding)
    if importance is not None:
        gains *= importance[comparable] / importance[comparable].mean()
    in_order = gains[np.argsort(times[comparable], kind="stable")]
    means = [stretch.mean() for stretch in np.array_split(in_order, min(_STRETCHES, len(gains)))]
    gain, standard_error = float(gains.mean()), float(np.std(means, ddof=1) / np.sqrt(len(means)))
    return Evidence(
        step=finding.step,
        fault=finding.fault,
        correction=finding.correction,
        gain=gain,
        standard_error=standard_error,
        readouts=len(gains),
        applied=gain > max(_LEAST_GAIN, _STANDARD_ERRORS * standard_error),
    )


def corrections_in(evidence: Iterable[Evidence]) -> tuple[str, ...]:
    """What the steps that were applied have done, in plain words."""
    return tuple(item.correction for item in evidence if item.applied)


def held_out(count: int, share: float = 0.5) -> np.ndarray:
    """A mask of about this `share` of `count` readouts: at random, but the same in every run."""
    return np.random.default_rng(0).random(count) < share
