"""What gating found."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """A motion signal and the candidates that it was chosen from.

    Attributes:
        times: Seconds from the first readout, (samples,).
        values: The signal as used, (samples,). A respiratory signal rises with inspiration.
        candidates: (components, samples); empty where the signal came from outside.
        component: The row of `candidates` that was chosen, or -1.
    """

    times: np.ndarray
    values: np.ndarray
    candidates: np.ndarray
    component: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Gating:
    """Motion signals and the bin of every readout of the scan, in file order.

    Attributes:
        shape: Numbers of respiratory and cardiac bins. Bin `k` is `respiratory * C + cardiac`.
        times: Of each readout, in seconds.
        self_gating: Per readout, whether it is a self-gating line.
        fitted: Per readout, whether reconstruction uses it.
        respiratory_bin, cardiac_bin: Per readout; -1 where unknown. Respiratory 0 is
            end-expiration.
        respiratory, cardiac: The signals; with no samples where there is none.
        respiratory_thresholds: The signal's values between consecutive respiratory bins.
        triggers: Start of each cardiac cycle, in seconds.
        warnings: Reasons to doubt this gating, in plain words.
    """

    shape: tuple[int, int]
    times: np.ndarray
    self_gating: np.ndarray
    fitted: np.ndarray
    respiratory_bin: np.ndarray
    cardiac_bin: np.ndarray
    respiratory: Signal
    cardiac: Signal
    respiratory_thresholds: np.ndarray
    triggers: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def bin_count(self) -> int:
        """K, the number of motion bins."""
        return self.shape[0] * self.shape[1]

    @property
    def mean_rr(self) -> float | None:
        """Mean length of a heartbeat in seconds, gaps in the triggers aside."""
        if len(self.triggers) < 2:
            return None
        intervals = np.diff(self.triggers)
        return float(intervals[intervals < 2.5 * np.median(intervals)].mean())

    def assignment(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(readouts, K) float32: one-hot, or flat over the bins that a readout could be in."""
        shares = []
        for bins, count in zip((self.respiratory_bin, self.cardiac_bin), self.shape, strict=True):
            chosen = bins[rows, None]
            share = np.where(chosen < 0, 1 / count, chosen == np.arange(count))
            shares.append(share.astype(np.float32))
        return (shares[0][:, :, None] * shares[1][:, None, :]).reshape(-1, self.bin_count)
