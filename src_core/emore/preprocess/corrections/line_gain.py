"""The complex factor that the scanner puts on each self-gating line."""

import numpy as np

from emore.preprocess.gating.components import leading_subspace

# Principal components of the lines' shape. More explain more of the motion, but also fit noise.
_SHAPE_COMPONENTS = 32
# Long enough for breathing and heartbeat to change the lines, and too short for drift to.
_LAG_SECONDS = 1.0
# Tikhonov weight as a share of the largest eigenvalue. Weaker components are noise.
_RIDGE = 1e-4


def log_gain(lines: np.ndarray, times: np.ndarray, settled: np.ndarray) -> np.ndarray:
    """Per line, log |g| + i·arg g of the factor g by which it differs from the median line.

    Breathing, the heartbeat and a change of pose also make a line stronger or weaker, but they
    change its shape as well, and the scanner does not. So whatever the shape explains is taken out.
    That relation is learnt from changes over a second, in which drift plays no part.

    Args:
        lines: complex (line, coil, x).
        times: Of the lines, in seconds.
        settled: Per line, whether to learn from it.
    """
    flat = lines.reshape(len(lines), -1)
    reference = _median_line(flat[settled])
    gain = flat @ reference.conj()
    # A line of zeros has no gain to speak of.
    gain[gain == 0] = np.median(np.abs(gain)) or 1
    shape = (flat / gain[:, None] - reference).view(np.float32)
    logarithm = np.log(np.abs(gain).astype(float)) + 1j * np.unwrap(np.angle(gain))

    lag = int(np.clip(round(_LAG_SECONDS / np.median(np.diff(times))), 1, settled.sum() // 4))
    learning = shape[settled]
    axes = leading_subspace(learning[lag:] - learning[:-lag], _SHAPE_COMPONENTS)
    components = (shape @ axes).astype(float)
    changes = components[settled][lag:] - components[settled][:-lag]
    gain_changes = logarithm[settled][lag:] - logarithm[settled][:-lag]
    # The mean change is the drift itself.
    changes -= changes.mean(axis=0)
    gram = changes.T @ changes
    ridge = (_RIDGE * np.linalg.norm(gram, 2) + 1e-12) * np.eye(len(gram))
    explained = components @ np.linalg.solve(gram + ridge, changes.T @ gain_changes)

    own = logarithm - explained
    return own - complex(np.median(own[settled].real), np.median(own[settled].imag))


def _median_line(flat: np.ndarray) -> np.ndarray:
    """The median of (line, feature) lines once their phases agree, with unit norm."""
    # At most 400 evenly spaced lines, which keeps the median cheap.
    sample = flat[:: len(flat) // 400 + 1]
    phases = np.angle(sample @ sample[len(sample) // 2].conj())
    aligned = sample * np.exp(-1j * phases)[:, None]
    median = np.median(aligned.real, axis=0) + 1j * np.median(aligned.imag, axis=0)
    return (median / max(float(np.linalg.norm(median)), 1e-30)).astype(np.complex64)
