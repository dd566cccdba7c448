"""The self-gating lines as an evenly sampled time series."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

# In seconds. Longer gaps are shortened to this, which no filter here reaches across.
_LONGEST_GAP = 10.0


@dataclass(frozen=True, eq=False)
class Series:
    """A Casorati matrix with a row for every line that was, or would have been, acquired.

    Attributes:
        times: (samples,) seconds; `interval` apart except across long pauses.
        values: float32 (samples, features); rows that are not `present` are interpolated.
        present: (samples,) whether the row is an acquired line.
    """

    times: np.ndarray
    values: np.ndarray
    present: np.ndarray
    interval: float

    @classmethod
    def of(cls, times: np.ndarray, lines: np.ndarray) -> "Series":
        """From complex (line, coil, x) projections and their times."""
        gaps = np.diff(times)
        interval = float(np.median(gaps))
        steps = np.maximum(np.rint(np.minimum(gaps, _LONGEST_GAP) / interval), 1)
        slots = np.append(0, np.cumsum(steps)).astype(np.intp)
        present = np.zeros(slots[-1] + 1, bool)
        present[slots] = True
        features = _features(lines)
        values = np.zeros((len(present), features.shape[1]), np.float32)
        values[slots] = features
        all_times = np.interp(np.arange(len(present)), slots, times)
        return cls(all_times, bridged(values, present), present, interval)

    @property
    def duration(self) -> float:
        """Seconds that lines cover."""
        return float(self.present.sum() * self.interval)

    def samples(self, seconds: float) -> int:
        """How many samples, one at least, span this time."""
        return max(1, round(seconds / self.interval))

    def filtered(self, values: np.ndarray, low: float, high: float) -> np.ndarray:
        """Zero-phase Butterworth band-pass of (samples, ...) `values`; `low` may be 0 Hz.

        Args:
            values: At this series' times.
            low, high: The band's edges in Hz.
        """
        count = len(values)
        length = scipy.fft.next_fast_len(count, real=True)
        padding = [(0, length - count)] + [(0, 0)] * (values.ndim - 1)
        frequencies = np.arange(length) / (2 * length * self.interval)
        # Squared magnitudes of a fourth-order low-pass and a third-order high-pass.
        gain = 1 / (1 + (frequencies / high) ** 8)
        if low:
            gain *= frequencies**6 / (frequencies**6 + low**6)
        # The cosine transform mirrors the ends, so they do not ring as a step would.
        spectrum = scipy.fft.dct(np.pad(values, padding, "symmetric"), axis=0)
        return scipy.fft.idct((spectrum.T * gain).T, axis=0)[:count]


def bridged(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(samples, features) `values`, with the other rows interpolated in place from the known."""
    rows, missing = np.flatnonzero(known), np.flatnonzero(~known)
    place = np.interp(missing, rows, np.arange(len(rows)))
    before, share = place.astype(np.intp), (place % 1)[:, None]
    after = np.minimum(before + 1, len(rows) - 1)
    values[missing] = (1 - share) * values[rows[before]] + share * values[rows[after]]
    return values


def despiked(values: np.ndarray) -> np.ndarray:
    """The median of every three consecutive rows."""
    padded = np.concatenate([values[1:2], values, values[-2:-1]])
    before, after = padded[:-2], padded[2:]
    return np.clip(values, np.minimum(before, after), np.maximum(before, after))


def runs(mask: np.ndarray) -> np.ndarray:
    """(n, 2) start and stop of every run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def within(times: np.ndarray, spans: np.ndarray | tuple[tuple[float, float], ...]) -> np.ndarray:
    """Per time, whether it lies in one of the (start, end) spans."""
    inside = np.zeros(len(times), bool)
    for start, end in spans:
        inside |= (times >= start) & (times <= end)
    return inside


def _features(lines: np.ndarray) -> np.ndarray:
    """Real and imaginary parts about their mean, free of the data's scale and of phase drift."""
    flat = lines.reshape(len(lines), -1)
    flat = (flat / max(float(np.abs(flat).max()), 1e-37)).astype(np.complex64, copy=False)
    # A single value, as at the centre of one coil's spokes, keeps its phase, which carries motion
    # too.
    if flat.shape[1] > 1:
        drift = np.angle(flat @ flat[len(flat) // 2].conj())
        flat *= np.exp(-1j * drift)[:, None]
    flat -= flat.mean(axis=0)
    return flat.view(np.float32)
