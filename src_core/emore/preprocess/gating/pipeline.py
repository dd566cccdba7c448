"""From self-gating lines and other sensors to the bin of every readout."""

from dataclasses import dataclass

import numpy as np

from emore.data.gating import Gating, Signal
from emore.data.params import Params
from emore.data.scan import Scan
from emore.preprocess.gating import bins, external
from emore.preprocess.gating.heartbeat import cardiac_signal
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.respiration import respiratory_signal
from emore.preprocess.gating.series import Series, within
from emore.utils.errors import InputError, StillOnlyError

# In seconds, about one breath, and in self-gating lines. With less there is nothing to gate.
_SHORTEST_SCAN = 4.0
_FEWEST_LINES = 20
# Seconds between self-gating lines, above which they time the heartbeat poorly.
_SLOWEST_FOR_HEARTBEAT = 0.12
# A readout must lie within about 45° of the head–foot axis to show which way the diaphragm moves.
_LEAST_HEAD_FOOT_COSINE = 0.7
_NO_SIGNAL = Signal(
    times=np.empty(0), values=np.empty(0), candidates=np.empty((0, 0)), component=-1
)


@dataclass(frozen=True, eq=False)
class _Axis:
    """What gating found for one kind of motion; `marks` are thresholds or triggers."""

    bins: np.ndarray
    signal: Signal
    marks: np.ndarray
    doubts: list[str]


def gate(
    scan: Scan,
    self_gating: np.ndarray,
    lines: np.ndarray,
    params: Params,
    left_out: np.ndarray | None = None,
    with_line: np.ndarray | None = None,
) -> Gating:
    """Signals, triggers and bins. What `scan.external` gives replaces self-gating's part.

    Args:
        self_gating: Per readout, whether it is a self-gating line.
        lines: complex (line, coil, x), those readouts after an inverse FFT along x.
        left_out: Per readout, whether to leave it out as well as those that `params` exclude.
        with_line: Per readout, whether one of `lines` is for its time, if they are not the
            self-gating lines but were made from imaging readouts.
    """
    kept = kept_readouts(scan, params, left_out)
    descent = _descent(scan, self_gating, lines) if with_line is None else None
    with_line = self_gating if with_line is None else with_line
    fitted = kept & ~self_gating & scan.usable_mask
    if params.exclude and not fitted.any():
        raise InputError("no readouts are left to reconstruct. Exclude less of the scan.")
    series = line_series(scan, with_line, lines, kept)
    motion = None if series is None else Motion.of(series)
    ready = np.full((scan.count, 2), -1)
    if scan.external.bins is not None:
        ready = external.given_bins(scan.external.bins, scan.count, params)

    shape = (params.respiratory_bins, params.cardiac_bins)
    axes = (
        _breathing(scan, motion, descent, fitted, params),
        _heartbeat(scan, motion, params),
    )
    sensors = (scan.external.respiration, _given_triggers(scan, params))
    settled, warnings = [], list(scan.external.warnings)
    for kind, axis, given, sensor, count in zip(
        ("respiratory", "cardiac"), axes, ready.T, sensors, shape, strict=True
    ):
        if count == 1:
            chosen = np.zeros(scan.count, np.intp)
        elif (given >= 0).any():
            chosen = given if sensor is None else np.where(given >= 0, given, axis.bins)
        elif (axis.bins >= 0).any():
            chosen = axis.bins
            warnings += axis.doubts
        else:
            raise StillOnlyError(_why_no_bins(kind, scan, with_line & kept, motion))
        warnings += bins.coverage_doubts(chosen[fitted], count, kind)
        settled.append(chosen.astype(np.int16))

    return Gating(
        shape=shape,
        times=scan.times,
        self_gating=self_gating,
        fitted=fitted,
        respiratory_bin=settled[0],
        cardiac_bin=settled[1],
        respiratory=axes[0].signal,
        cardiac=axes[1].signal,
        respiratory_thresholds=np.empty(0) if (ready[:, 0] >= 0).any() else axes[0].marks,
        triggers=axes[1].marks,
        ecg_triggers=np.empty(0) if scan.ecg_triggers is None else scan.ecg_triggers,
        warnings=tuple(warnings),
    )


def ungated(scan: Scan, params: Params) -> Gating:
    """Every imaging readout in one bin, for a still image."""
    only_bin = np.zeros(scan.count, np.int16)
    return Gating(
        shape=(1, 1),
        times=scan.times,
        self_gating=np.zeros(scan.count, bool),
        fitted=kept_readouts(scan, params) & scan.usable_mask,
        respiratory_bin=only_bin,
        cardiac_bin=only_bin,
        respiratory=_NO_SIGNAL,
        cardiac=_NO_SIGNAL,
        respiratory_thresholds=np.empty(0),
        triggers=np.empty(0),
    )


def kept_readouts(scan: Scan, params: Params, left_out: np.ndarray | None = None) -> np.ndarray:
    """Per readout, whether it is neither in an excluded span nor `left_out`.

    Args:
        scan: Gives the times.
        params: Give the excluded spans.
        left_out: Per readout, whether a correction has left it out.
    """
    kept = ~within(scan.times, params.exclude)
    return kept if left_out is None else kept & ~left_out


def line_series(
    scan: Scan, self_gating: np.ndarray, lines: np.ndarray, kept: np.ndarray
) -> Series | None:
    """The lines among the `kept` readouts; `None` if they are too few to gate with.

    Args:
        scan: Gives the times.
        self_gating, kept: Masks per readout.
        lines: complex64 (line, coil, x), one per self-gating readout.
    """
    times, kept = scan.times[self_gating], kept[self_gating]
    if kept.sum() < _FEWEST_LINES:
        return None
    series = Series.of(times[kept], lines if kept.all() else lines[kept])
    return series if series.duration >= _SHORTEST_SCAN and series.values.any() else None


def _breathing(
    scan: Scan,
    motion: Motion | None,
    descent: np.ndarray | None,
    fitted: np.ndarray,
    params: Params,
) -> _Axis:
    if scan.external.respiration is not None:
        signal, doubts = external.given_respiration(scan.external.respiration, scan.times, params)
    elif motion is not None:
        signal, doubts = respiratory_signal(motion, params, descent)
    else:
        return _Axis(np.full(scan.count, -1), _NO_SIGNAL, np.empty(0), [])
    found, thresholds = bins.respiratory_bins(signal, scan.times, fitted, params.respiratory_bins)
    return _Axis(found, signal, thresholds, doubts)


def _heartbeat(scan: Scan, motion: Motion | None, params: Params) -> _Axis:
    signal, triggers = _NO_SIGNAL, np.empty(0)
    doubts: list[str] = []
    given = _given_triggers(scan, params)
    if given is not None:
        triggers = external.given_triggers(given, scan.times)
    elif motion is not None:
        signal, triggers, doubts = cardiac_signal(motion, params)
        if motion.series.interval > _SLOWEST_FOR_HEARTBEAT:
            doubts.append(
                f"The self-gating lines come only every {1000 * motion.series.interval:.0f} ms, "
                "too seldom to time the heartbeat well. Check TR, or give cardiac triggers."
            )
    beats = bins.with_outer_beats(triggers) if given is None else triggers
    found = bins.cardiac_bins(beats, scan.times, params)
    return _Axis(
        found, signal, triggers, doubts or bins.rhythm_doubts(triggers) + bins.rate_doubts(triggers)
    )


def _given_triggers(scan: Scan, params: Params) -> np.ndarray | None:
    """The triggers that replace self-gating's, if any do."""
    if scan.external.triggers is not None or not params.ecg:
        return scan.external.triggers
    if scan.ecg_triggers is None:
        raise InputError("this scan carries no ECG stamps. Turn ecg off to use self-gating.")
    return scan.ecg_triggers


def _descent(scan: Scan, self_gating: np.ndarray, lines: np.ndarray) -> np.ndarray | None:
    """How the lines' features change as the body slides to the feet, if the readout runs so."""
    if scan.geometry.directions is None or len(lines) == 0 or lines.shape[2] < 2:
        return None
    to_head = (scan.direction_of(int(self_gating.argmax())) @ scan.geometry.directions)[2]
    if abs(to_head) < _LEAST_HEAD_FOOT_COSINE:
        return None
    # The line whose phase the series keeps. Only its magnitude moves; the coils' phase stays.
    line = lines[len(lines) // 2].astype(np.complex128)
    change = np.gradient(np.abs(line), axis=1) * np.exp(1j * np.angle(line))
    return np.sign(to_head) * change.ravel().view(np.float64)


def _why_no_bins(kind: str, scan: Scan, lines: np.ndarray, motion: Motion | None) -> str:
    sensor = "a respiratory trace" if kind == "respiratory" else "cardiac triggers"
    if kind == "cardiac" and scan.ecg_triggers is not None:
        sensor = "the scanner's ECG (--ecg) or triggers"
    remedy = f"give {sensor} from another sensor, or set {kind}_bins to 1."
    if motion is not None:
        sought = "breathing" if kind == "respiratory" else "heartbeat"
        return f"no {sought} was found. Try another {kind} component or band, {remedy}"
    if not lines.any():
        return f"there are no self-gating lines for the {kind} bins. Either {remedy}"
    seconds = np.median(np.diff(scan.times[lines])) * lines.sum() if lines.sum() > 1 else 0.0
    if seconds >= _SHORTEST_SCAN and lines.sum() >= _FEWEST_LINES:
        return f"the self-gating lines never change, so they show no motion. Either {remedy}"
    return (
        f"the scan is too short for self-gating: its {lines.sum()} self-gating lines cover "
        f"{seconds:.2g} s, less than one breath. Check TR and any excluded spans, {remedy}"
    )
