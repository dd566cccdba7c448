"""What gating found."""

from dataclasses import dataclass, field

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
        ecg_triggers: The scanner's own, in seconds, whether or not they were used.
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
    ecg_triggers: np.ndarray = field(default_factory=lambda: np.empty(0))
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
        # An interval of over 2.5 median beats is a gap, as it is for the cardiac bins.
        return float(intervals[intervals < 2.5 * np.median(intervals)].mean())

    def ecg_deviation(self) -> tuple[float, float, float] | None:
        """How self-gating's triggers differ from the ECG's; `None` unless there are both.

        Returns:
            Their mean delay and its standard deviation in seconds, and the share of the ECG's
            beats that have no trigger within a quarter of a beat of that delay.
        """
        ecg = self.ecg_triggers[(self.ecg_triggers > 0) & (self.ecg_triggers < self.times[-1])]
        if len(ecg) < 2 or len(self.triggers) < 2 or self.cardiac.component < 0:
            return None
        beat = np.median(np.diff(ecg))
        lags = self.triggers - ecg[:, None]
        nearest = lags[np.arange(len(ecg)), np.abs(lags).argmin(axis=1)]
        # On a circle, since a delay of half a beat is as near to the next R wave as to the last.
        usual = np.angle(np.exp(2j * np.pi * nearest / beat).sum()) * beat / (2 * np.pi)
        delays = lags[np.arange(len(ecg)), np.abs(lags - usual).argmin(axis=1)]
        found = np.abs(delays - usual) < beat / 4
        if not found.any():
            return None
        return float(delays[found].mean()), float(delays[found].std()), float(1 - found.mean())

    def assignment(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(readouts, K) float32: one-hot, or flat over the bins that a readout could be in."""
        shares = []
        for bins, count in zip((self.respiratory_bin, self.cardiac_bin), self.shape, strict=True):
            chosen = bins[rows, None]
            share = np.where(chosen < 0, 1 / count, chosen == np.arange(count))
            shares.append(share.astype(np.float32))
        return (shares[0][:, :, None] * shares[1][:, None, :]).reshape(-1, self.bin_count)
