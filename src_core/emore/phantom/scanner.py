"""What a real scanner, and the blood, add to ideal readouts. Arrays are (readout, coil, sample)."""

import numpy as np

from emore.phantom.acquisition import add_noise, measured_samples
from emore.phantom.spec import PhantomSpec
from emore.utils.arrays import to_image, to_kspace

# A ratio of time constants. Blood has the longer T1, so it settles more slowly than the rest.
_BLOOD_SETTLES_SLOWER = 2.0
# Time constants of the contrast agent's washout per scan, so that the fading is not linear.
_WASHOUT_RATE = 1.5
# The relative change of gain that goes with each radian of eddy-current phase.
_EDDY_GAIN_PER_RADIAN = 0.3
# The relative change of the pilot tone's amplitude over a full breath.
_PILOT_BREATHING = 0.02
# The filter's gain against the distance from the middle of the band, as in Siemens' raw files.
_FILTER_FREQUENCIES = (0.27, 0.344, 0.406, 0.469, 0.5)
_FILTER_GAINS = (1.0, 0.87, 0.64, 0.42, 0.38)


def changes_blood(spec: PhantomSpec) -> bool:
    """Whether the blood's signal has a time course of its own."""
    return bool(spec.steady_state or spec.fading or spec.inflow)


def apply_contrast(
    readouts: np.ndarray, blood: np.ndarray, spec: PhantomSpec, times: np.ndarray, beats: np.ndarray
) -> None:
    """Add the approach to steady state, fading and inflow, in place.

    Args:
        readouts: The ideal signal of the whole body.
        blood: The part of it that comes from blood. It is overwritten.
        spec: The size of each effect.
        times: Of the readouts, in seconds.
        beats: The times at which fresh blood flows in.
    """
    tissue_gain = 1 + spec.steady_state * np.exp(-times / spec.settling_seconds)
    blood_gain = 1 + spec.steady_state * np.exp(
        -times / (_BLOOD_SETTLES_SLOWER * spec.settling_seconds)
    )
    washout = np.expm1(-_WASHOUT_RATE * times / times[-1]) / np.expm1(-_WASHOUT_RATE)
    # The truth shows the blood at its mean brightness.
    blood_gain *= (1 - spec.fading * washout) / np.mean(1 - spec.fading * washout)
    per_beat = spec.random("inflow").standard_normal(len(beats))
    blood_gain *= 1 + spec.inflow * np.interp(times, beats, per_beat)

    readouts *= tissue_gain.astype(np.float32)[:, None, None]
    blood *= (blood_gain - tissue_gain).astype(np.float32)[:, None, None]
    readouts += blood


def apply_instability(readouts: np.ndarray, spec: PhantomSpec, places: np.ndarray) -> None:
    """Multiply every readout, in place, by the drifts and by its eddy currents.

    Args:
        readouts: complex64 (readout, coil, sample).
        spec: Gives the sizes of the effects.
        places: (readout, axis) where each readout starts in k-space, in cycles per voxel.
    """
    if not (spec.phase_drift or spec.gain_drift or spec.eddy_currents):
        return
    # The scanner warms up quickly at first.
    warmth = -np.expm1(-2 * np.linspace(0, 1, len(readouts)))
    warmth = (warmth - warmth.mean()) / np.ptp(warmth)
    phase_eddy, gain_eddy = _eddy_courses(spec, places)
    phase = spec.phase_drift * warmth + spec.eddy_currents * phase_eddy
    gain = 1 - spec.gain_drift * warmth
    gain *= 1 + _EDDY_GAIN_PER_RADIAN * spec.eddy_currents * gain_eddy
    readouts *= (gain * np.exp(1j * phase)).astype(np.complex64)[:, None, None]


def receive(
    readouts: np.ndarray, sigma: float, spec: PhantomSpec, depth: np.ndarray
) -> np.ndarray | None:
    """Pass the readouts through the receiver, in place, and return its noise scan, if any.

    Args:
        readouts: The signal that reaches the coils.
        sigma: Standard deviation of a complex sample's noise.
        spec: Which tones, noise and filter there are.
        depth: Of breathing at each readout, which a pilot tone follows.
    """
    noise_scan = add_noise(readouts, sigma, spec)
    _add_tones(readouts, sigma, spec, depth)
    if spec.receiver_filter:
        _apply_receiver_filter(readouts)
        if noise_scan is not None:
            _apply_receiver_filter(noise_scan)
    measured = measured_samples(spec)
    if measured is not None:
        readouts *= measured
    return noise_scan


def _add_tones(readouts: np.ndarray, sigma: float, spec: PhantomSpec, depth: np.ndarray) -> None:
    """Add interference at one frequency and a pilot tone in the last sample, in place."""
    count, coils, samples = readouts.shape
    random = spec.random("tones")

    def pickup() -> np.ndarray:
        """(readout, coil): each coil receives a tone in its own way, at a new phase each time."""
        per_coil = random.uniform(0.5, 1.5, coils) * np.exp(2j * np.pi * random.random(coils))
        per_coil /= np.sqrt(np.mean(np.abs(per_coil) ** 2))
        return np.outer(np.exp(2j * np.pi * random.random(count)), sigma * per_coil)

    if spec.interference:
        frequency = random.uniform(-0.35, 0.35) / (2 if spec.is_radial else spec.oversampling)
        wave = np.exp(2j * np.pi * frequency * np.arange(samples))
        strengths = spec.interference * pickup()
        for sample in range(samples):
            readouts[:, :, sample] += strengths * wave[sample]
    if spec.pilot_tone:
        breathing = 1 + _PILOT_BREATHING * depth[:, None]
        readouts[:, :, -1] += spec.pilot_tone * breathing * pickup()


def _apply_receiver_filter(samples: np.ndarray) -> None:
    """Attenuate the edges of the band along the last axis, in place."""
    size = samples.shape[-1]
    distance = np.abs(np.arange(size) - size // 2) / size
    gain = np.interp(distance, _FILTER_FREQUENCIES, _FILTER_GAINS)
    for part in np.array_split(samples, max(1, len(samples) // 1024)):
        part[...] = to_kspace(to_image(part, (-1,)) * gain, (-1,))


def _eddy_courses(spec: PhantomSpec, places: np.ndarray) -> np.ndarray:
    """(2, readout): two mixtures of the last two jumps in k-space, each peaking at about 1."""
    last = np.diff(places, axis=0, prepend=places[:1])
    before = np.vstack([np.zeros_like(last[0]), last[:-1]])
    jumps = np.hstack([last, 0.5 * before])
    if spec.is_radial:
        # A balanced sequence does not answer in proportion, which adds harmonics of the angle.
        jumps = np.hstack([jumps, last[:, :2] ** 2, 2 * last[:, :2] ** 3])
    courses = spec.random("eddy currents").standard_normal((2, jumps.shape[1])) @ jumps.T
    return courses / np.quantile(np.abs(courses), 0.99, axis=1, keepdims=True)
