"""What to simulate."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emore.utils.errors import InputError

if TYPE_CHECKING:
    import numpy as np

# Those of the truth, which are the reconstruction's defaults.
RESPIRATORY_BINS, CARDIAC_BINS = 4, 20

TRAJECTORIES = ("cartesian", "phyllotaxis", "stack-of-stars")

_RANGES: Mapping[str, tuple[float, float]] = {
    "coverage": (0.5, 1.5),
    "gradient_delay": (-3, 3),
    "coils": (1, 64),
    "readouts": (100, 1_000_000),
    "tr": (0.001, 0.05),
    "motion": (0, 0.7),
    "seed": (0, 2**63),
    "heart_rate": (30, 200),
    "breathing_period": (1.5, 12),
    "snr_db": (-10, 200),
    "fineness": (1, 4),
    "coughs": (0, 200),
    "deep_breaths": (0, 200),
    "drift_mm": (0, 40),
    "shift": (0, 0.95),
    "lesion_mm": (0, 20),
    "akinetic_mm": (0, 80),
    "stroke_variation": (0, 0.4),
    "poses": (0, 12),
    "pose_mm": (0, 30),
    "deformation_mm": (0, 30),
    "spikes": (0, 0.5),
    "noise_correlation": (0, 0.95),
    "oversampling": (1, 2),
    "asymmetric_echo": (0, 0.45),
    "partial_fourier": (0, 0.45),
    "steady_state": (0, 10),
    "settling_seconds": (0.05, 5),
    "fading": (0, 0.9),
    "inflow": (0, 0.3),
    "phase_drift": (-10, 10),
    "gain_drift": (-0.5, 0.5),
    "eddy_currents": (0, 1),
    "interference": (0, 1000),
    "pilot_tone": (0, 10_000),
}


@dataclass(frozen=True, kw_only=True)
class PhantomSpec:
    """A subject, what they do, and how they are scanned. The defaults are the demo scan.

    Attributes:
        shape: The image grid. In a Cartesian scan x is the readout and runs from head to feet; in
            a radial one z does, and the voxels are cubes.
        trajectory: "cartesian", "phyllotaxis" or "stack-of-stars". Spokes are oversampled twice.
        coverage: A radial grid's longest side, as a share of the body's. The spokes see it all.
        gradient_delay: Of a radial scan, in samples. It differs by up to a quarter between axes.
        tr: Seconds from one readout to the next.
        motion: Share of the scan spent in displaced poses, in ten episodes.
        seed: Chooses the subject, their motion and the noise.
        heart_rate, breathing_period: Per minute, and in seconds; `None` leaves it to the seed.
        snr_db: 20 log₁₀ of the root mean square of fully sampled k-space over the noise's σ.
        fineness: How many times finer than `shape` the grid is that the data are made on.
        exact_states: Hold the resting body in exactly one state per bin, as the paper does.
        coughs: Number of half-second coughs with continuous movement.
        deep_breaths: Number of breaths of more than twice the usual depth.
        drift_mm: Steady slide towards the feet over the whole scan.
        shift: Share of the scan that follows one lasting change of pose; 0 for none.
        poses: Number of poses that a restless patient takes one after another, after lying still
            for a quarter of the scan.
        pose_mm: Their largest shift along each axis. They turn by up to 5° per 12 mm about each.
        deformation_mm: How far the body also bends in any displaced pose, which is then not rigid.
        spikes: Share of readouts that are hit by a spike.
        lesion_mm: Diameter of a bright spot in the septum, which moves with it.
        akinetic_mm: Diameter of a part of the lateral wall that does not move.
        stroke_variation: Share by which the stroke volume is smaller at end-inspiration.
        anatomy: A NIfTI cine to use in place of the drawn body, or an ungated film (.npz).
        breathing, beats: CSV recordings to use in place of the made-up physiology.
        noise_correlation: Between neighbouring coils. Above 0, their noise levels differ too.
        noise_scan: Whether there is one. `None` means only if the noise is correlated.
        oversampling: Of the readout, 1 or 2.
        asymmetric_echo: Share of each readout's samples that is not measured, at its start.
        partial_fourier: Share of ky that is never visited, at its low end.
        steady_state: The signal starts as 1 + this times its steady value.
        settling_seconds: Time constant of that approach; blood takes twice as long.
        fading: Share of its signal that the blood loses over the scan.
        inflow: Standard deviation of the blood's relative signal from beat to beat.
        phase_drift: Of all readouts over the scan, in radians.
        gain_drift: Share by which all readouts weaken over the scan.
        eddy_currents: Peak phase, in radians, that follows the last two jumps in k-space.
            The gain varies by 0.3 times as much.
        interference: Amplitude of a tone at one frequency, in σ per sample.
        pilot_tone: Amplitude of a tone in each readout's last sample, in σ.
        receiver_filter: Whether the edges of the band are attenuated, noise included.
    """

    shape: tuple[int, int, int] = (64, 56, 48)
    trajectory: str = "cartesian"
    coverage: float = 0.75
    gradient_delay: float = 0.0
    coils: int = 8
    readouts: int = 40_000
    tr: float = 0.004
    motion: float = 0.2
    seed: int = 0
    heart_rate: float | None = None
    breathing_period: float | None = None
    snr_db: float = 30.0
    fineness: float = 1.5
    exact_states: bool = False

    coughs: int = 0
    deep_breaths: int = 0
    drift_mm: float = 0.0
    shift: float = 0.0
    poses: int = 0
    pose_mm: float = 12.0
    deformation_mm: float = 0.0
    spikes: float = 0.0

    lesion_mm: float = 0.0
    akinetic_mm: float = 0.0
    stroke_variation: float = 0.0

    anatomy: Path | None = None
    breathing: Path | None = None
    beats: Path | None = None

    noise_correlation: float = 0.0
    noise_scan: bool | None = None
    oversampling: int = 1
    asymmetric_echo: float = 0.0
    partial_fourier: float = 0.0

    steady_state: float = 0.0
    settling_seconds: float = 0.5
    fading: float = 0.0
    inflow: float = 0.0
    phase_drift: float = 0.0
    gain_drift: float = 0.0
    eddy_currents: float = 0.0
    interference: float = 0.0
    pilot_tone: float = 0.0
    receiver_filter: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value:g}. Give a value from {low:g} to {high:g}.")
        # In the forms that can be hashed and opened, whichever a script gave.
        object.__setattr__(self, "shape", tuple(self.shape))
        for name in ("anatomy", "breathing", "beats"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, Path(getattr(self, name)))
        if self.anatomy and (self.lesion_mm or self.akinetic_mm or self.stroke_variation):
            raise InputError("Only the drawn heart takes a lesion, akinesia or a stroke variation.")
        if len(self.shape) != 3 or not all(4 <= size <= 256 for size in self.shape):
            raise InputError(f"the matrix is {self.shape}. Give three sizes from 4 to 256.")
        self._check_trajectory()

    def _check_trajectory(self) -> None:
        if self.trajectory not in TRAJECTORIES:
            known = ", ".join(TRAJECTORIES)
            raise InputError(f"There is no trajectory {self.trajectory!r}. Choose from {known}.")
        if self.is_radial and self.partial_fourier:
            raise InputError("Only a Cartesian scan has partial Fourier. Leave it out.")
        if not self.is_radial and self.gradient_delay:
            raise InputError("Only a radial scan takes a gradient delay. Choose its trajectory.")

    @classmethod
    def preset(cls, name: str, *, ordinary_scanner: bool = False, **changes: Any) -> "PhantomSpec":
        """A ready-made specification.

        Args:
            name: "tiny", "small", "demo", "paper", "invivo" or "radial".
            ordinary_scanner: Add the effects that every scanner has to some degree.
            changes: Other values for any of the attributes.
        """
        if name not in PRESETS:
            raise InputError(f"There is no phantom {name!r}. Choose from {', '.join(PRESETS)}.")
        effects = ORDINARY_SCANNER if ordinary_scanner else {}
        return replace(PRESETS[name], **{**effects, **changes})

    @property
    def is_radial(self) -> bool:
        """Whether the readouts are spokes."""
        return self.trajectory != "cartesian"

    @property
    def samples(self) -> int:
        """Length of a readout."""
        return 2 * max(self.shape) if self.is_radial else self.shape[0] * self.oversampling

    @property
    def duration(self) -> float:
        """Length of the scan in seconds."""
        return self.readouts * self.tr

    def random(self, purpose: str) -> "np.random.Generator":
        """A generator of its own for each purpose, so that one option does not change the rest."""
        import numpy as np

        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


# What every scanner does to some degree, as changes to a `PhantomSpec`.
ORDINARY_SCANNER: Mapping[str, Any] = {
    "steady_state": 2.0,
    "fading": 0.25,
    "phase_drift": 0.3,
    "eddy_currents": 0.1,
    "inflow": 0.04,
    "noise_correlation": 0.45,
    "noise_scan": False,
}

PRESETS: Mapping[str, PhantomSpec] = {
    "tiny": PhantomSpec(shape=(20, 18, 16), coils=4, readouts=8_000),
    "small": PhantomSpec(shape=(32, 30, 28), readouts=18_000),
    "demo": PhantomSpec(),
    "paper": PhantomSpec(shape=(90, 82, 76), readouts=75_000),
    "invivo": PhantomSpec(shape=(96, 144, 80), coils=30, readouts=96_000, tr=0.0031),
    "radial": PhantomSpec(
        shape=(48, 48, 48), trajectory="phyllotaxis", readouts=24_000, gradient_delay=0.5
    ),
}
