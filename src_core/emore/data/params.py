"""Every parameter, declared once for the widgets, the flags, TOML files and provenance."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from emore.utils.errors import InputError

Group = Literal["main", "solver", "gating", "preparation", "correction", "course"]


@dataclass(frozen=True)
class Declared:
    """How a parameter is shown. "main" and "solver" parameters may change during a run."""

    group: Group
    label: str
    help: str
    symbol: str = ""
    unit: str = ""


_Weight = Annotated[float, Field(ge=0, le=100)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_Positive = Annotated[float, Field(gt=0)]
_Component = Annotated[int, Field(ge=0)]


class Params(BaseModel):
    """Settings of a reconstruction. Immutable; invalid values raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tau: Annotated[
        float,
        Field(gt=0, le=1000),
        Declared(
            "main",
            "Outlier threshold",
            "A readout that misses every bin's image by more than this many noise levels is "
            "rejected. Lower rejects more.",
            "τ",
            "σ",
        ),
    ] = 3.0
    alpha_g: Annotated[
        _Probability,
        Declared(
            "main",
            "Trust in self-gating",
            "Prior probability that self-gating chose the right bin. Lower lets more readouts "
            "change bins.",
            "α_g",
        ),
    ] = 0.85
    alpha_o: Annotated[
        _Probability,
        Declared(
            "main",
            "Expected outliers",
            "Prior probability that a readout is corrupt. Higher rejects more.",
            "α_o",
        ),
    ] = 0.05
    lambda_s: Annotated[
        _Weight,
        Declared("main", "Spatial smoothing", "Higher removes noise, then fine detail.", "λ_s"),
    ] = 0.02
    lambda_c: Annotated[
        _Weight,
        Declared("main", "Cardiac smoothing", "Higher calms the cine, then blurs the beat.", "λ_c"),
    ] = 0.10
    lambda_r: Annotated[
        _Weight,
        Declared(
            "main", "Respiratory smoothing", "Higher makes breathing states more alike.", "λ_r"
        ),
    ] = 0.06

    initial_iterations: Annotated[
        int,
        Field(ge=1, le=10_000),
        Declared("solver", "Initial steps", "Solver steps before the first E-step.", "I₁"),
    ] = 10
    inner_iterations: Annotated[
        int,
        Field(ge=1, le=10_000),
        Declared("solver", "Steps per iteration", "Solver steps after each E-step.", "I₂"),
    ] = 4
    max_iterations: Annotated[
        int,
        Field(ge=0, le=10_000),
        Declared("solver", "Iteration limit", "Most EM iterations to run.", "J"),
    ] = 30
    tolerance: Annotated[
        float,
        Field(ge=0, le=1),
        Declared(
            "solver",
            "Stopping threshold",
            "Stop when an iteration's squared relative change of the image is below this, or "
            "sooner once the held-out misfit has stopped falling. 0 runs all J iterations.",
            "η",
        ),
    ] = 1e-5
    min_weight: Annotated[
        float,
        Field(ge=0, le=0.5),
        Declared(
            "solver",
            "Smallest weight",
            "Weights below this are left out of the image update, which saves memory. "
            "0 keeps them all.",
        ),
    ] = 0.02
    scaling: Annotated[
        Literal["noise", "authors"],
        Declared(
            "solver",
            "Unit of λ",
            "'noise' ties λ to the noise level; 'authors' scales k-space to a peak of 10, as the "
            "method's authors do.",
        ),
    ] = "noise"
    follow_misfit: Annotated[
        bool,
        Declared(
            "solver",
            "EMORe+ scales λ",
            "EMORe+ raises the three λ by as much as the data vary beyond their noise.",
        ),
    ] = True

    pilot: Annotated[
        bool,
        Declared(
            "course",
            "Pilot planes",
            "Settle EMORe's weights on a few planes first, and score every method there.",
        ),
    ] = True
    regularised_start: Annotated[
        bool,
        Declared(
            "course",
            "Regularised start",
            "Cartesian scans: regularise the average over the heartbeat before the bins start "
            "from it, which saves most of the iterations.",
        ),
    ] = True
    regulariser: Annotated[
        Literal["auto", "tv", "low-rank"],
        Declared(
            "course",
            "Regulariser",
            "'tv' is the paper's total variation. 'low-rank' also shares patterns between the "
            "bins, which blurs motion less. 'auto' is that for EMORe+, and 'tv' otherwise.",
        ),
    ] = "auto"
    correct_motion: Annotated[
        bool,
        Declared(
            "course",
            "EMORe+ corrects poses",
            "EMORe+ brings lasting poses back to rest, where rejecting them would lose over a "
            "quarter of the scan.",
        ),
    ] = True
    adapt_tau: Annotated[
        bool,
        Declared(
            "course",
            "EMORe may raise τ",
            "If the default τ rejects over a quarter of a scan evenly, raise it and λ before the "
            "run, provided that held-out readouts bear that out.",
        ),
    ] = True
    preview: Annotated[
        bool,
        Declared("course", "Preview", "Reconstruct only those few planes, to tune in seconds."),
    ] = False
    auto_tune: Annotated[
        bool,
        Declared(
            "course",
            "Auto-tune",
            "First choose τ and the three λ for each method, by the held-out misfit.",
        ),
    ] = False

    respiratory_bins: Annotated[
        int,
        Field(ge=1, le=32),
        Declared("gating", "Respiratory bins", "Breathing states, each with equally much data."),
    ] = 4
    cardiac_bins: Annotated[
        int,
        Field(ge=1, le=128),
        Declared("gating", "Cardiac bins", "Frames of the cine."),
    ] = 20
    respiratory_band: Annotated[
        tuple[_Positive, _Positive],
        Declared("gating", "Respiratory band", "Frequencies searched for breathing.", unit="Hz"),
    ] = (0.1, 0.5)
    cardiac_band: Annotated[
        tuple[_Positive, _Positive],
        Declared("gating", "Cardiac band", "Frequencies searched for the heartbeat.", unit="Hz"),
    ] = (0.5, 3.0)
    cardiac_binning: Annotated[
        Literal["equal", "fixed-systole"],
        Declared(
            "gating",
            "Cardiac binning",
            "'equal' divides every beat evenly; 'fixed-systole' stretches only diastole.",
        ),
    ] = "equal"
    respiratory_component: Annotated[
        _Component | None,
        Declared("gating", "Respiratory component", "Candidate signal to use, counted from 0."),
    ] = None
    cardiac_component: Annotated[
        _Component | None,
        Declared("gating", "Cardiac component", "Candidate signal to use, counted from 0."),
    ] = None
    flip_respiratory: Annotated[
        bool,
        Declared("gating", "Flip respiration", "Swap inspiration and expiration."),
    ] = False
    flip_cardiac: Annotated[
        bool,
        Declared("gating", "Flip cardiac signal", "Trigger on the opposite peak."),
    ] = False
    ecg: Annotated[
        bool,
        Declared("gating", "Use the scanner's ECG", "Trigger on the ECG stamps in the raw data."),
    ] = False
    still: Annotated[
        bool,
        Declared(
            "gating",
            "Still image",
            "One image without gating, by CS, to check the coils and left and right. The scan may "
            "be 2D and needs no self-gating lines.",
        ),
    ] = False
    exclude: Annotated[
        tuple[tuple[float, float], ...],
        Declared("gating", "Excluded spans", "Start and end of times to leave out.", unit="s"),
    ] = ()

    sigma: Annotated[
        _Positive | None,
        Declared(
            "preparation",
            "Noise level",
            "Standard deviation of a complex sample, in the data's units, if not the measured one.",
            "σ",
        ),
    ] = None
    virtual_coils: Annotated[
        int,
        Field(ge=1, le=128),
        Declared("preparation", "Virtual coils", "Most coils to keep after compression."),
    ] = 8
    crop: Annotated[
        tuple[_Probability, _Probability] | None,
        Declared(
            "preparation",
            "Readout crop",
            "Fractions cut off the start and the end of the readout's field of view. Unset "
            "removes the oversampling.",
        ),
    ] = None
    resolution: Annotated[
        float,
        Field(ge=0.1, le=1),
        Declared("preparation", "Resolution", "Below 1 gives a quick, coarse image."),
    ] = 1.0
    voxel_mm: Annotated[
        tuple[_Positive, _Positive, _Positive] | None,
        Declared("preparation", "Voxel size", "Along x, y and z, if not the file's.", unit="mm"),
    ] = None
    kspace_centre: Annotated[
        tuple[_Component, _Component] | None,
        Declared(
            "preparation",
            "k-space centre",
            "The (ky, kz) of the centre, counted from 0, if the file has it wrong.",
        ),
    ] = None

    correct_steady_state: Annotated[
        bool,
        Declared("correction", "Steady state", "Remove the approach to steady state, if found."),
    ] = True
    correct_drift: Annotated[
        bool,
        Declared("correction", "Drift", "Remove slow drift of phase and gain, if found."),
    ] = True
    correct_interference: Annotated[
        bool,
        Declared(
            "correction",
            "Tones",
            "Remove a pilot tone or interference, in edge samples or at one frequency, if found.",
        ),
    ] = True
    correct_eddy_currents: Annotated[
        bool,
        Declared(
            "correction",
            "Eddy currents",
            "Remove modulation that follows the jumps in k-space, if found.",
        ),
    ] = True
    correct_fading: Annotated[
        bool,
        Declared(
            "correction", "Fading contrast", "Bring the scan to its mean contrast, if it fades."
        ),
    ] = True
    correct_delays: Annotated[
        bool,
        Declared(
            "correction", "Gradient delays", "Radial scans: move the spokes by them, if found."
        ),
    ] = True
    correct_outside: Annotated[
        bool,
        Declared(
            "correction",
            "Outer thorax",
            "Radial scans: subtract the tissue outside the field of view, if there is any.",
        ),
    ] = True
    spoke_tolerance: Annotated[
        _Probability,
        Declared(
            "correction",
            "Spoke tolerance",
            "Radial scans: the share of a sample's signal that the E-step adds to its noise "
            "level, for motion within a bin. 0 is the paper's E-step.",
            "ε",
        ),
    ] = 0.04
    noise_in_crop: Annotated[
        bool,
        Declared(
            "correction",
            "σ within the crop",
            "Measure the noise in the planes that are kept, not along the whole readout.",
        ),
    ] = True
    refine_noise: Annotated[
        bool,
        Declared(
            "correction",
            "Noise without motion",
            "Without a noise scan, keep motion out of the coils' noise covariance more strictly.",
        ),
    ] = True

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(" ".join(map(_explain, error.errors()))) from None

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.alpha_g + self.alpha_o > 1 + 1e-9:
            raise ValueError(
                f"alpha_g + alpha_o is {self.alpha_g + self.alpha_o:g}, but these probabilities "
                "may add up to 1 at most. Lower one of them"
            )
        if self.crop is not None and sum(self.crop) >= 1:
            raise ValueError("crop removes the whole readout. Keep its two fractions under 1")
        if self.auto_tune and self.still:
            raise ValueError("a still image cannot be auto-tuned. Leave out one of the two")
        spans = [("respiratory_band", self.respiratory_band), ("cardiac_band", self.cardiac_band)]
        for name, (start, end) in [*spans, *(("exclude", span) for span in self.exclude)]:
            if start >= end:
                raise ValueError(f"{name} runs from {start:g} to {end:g}. Give the lower end first")
        return self

    def updated(self, **changes: Any) -> "Params":
        """A validated copy with some values changed."""
        return Params(**{**self.model_dump(), **changes})

    def differences(self, other: "Params") -> dict[str, Any]:
        """This object's values, where they are not `other`'s."""
        return {name: value for name, value in self if value != getattr(other, name)}


DECLARED: Mapping[str, Declared] = {
    name: next(item for item in info.metadata if isinstance(item, Declared))
    for name, info in Params.model_fields.items()
}
LAMBDAS = ("lambda_s", "lambda_c", "lambda_r")
LIVE = frozenset(name for name, item in DECLARED.items() if item.group in ("main", "solver"))
# These leave a preparation as it is.
AFTER_PREPARATION = LIVE | {name for name, item in DECLARED.items() if item.group == "course"}

CORRECTIONS_OFF: Mapping[str, bool] = {
    "correct_steady_state": False,
    "correct_drift": False,
    "correct_interference": False,
    "correct_eddy_currents": False,
    "correct_fading": False,
}
# What a run did in effect if its stored parameters do not mention these.
_BEFORE_THEY_EXISTED: Mapping[str, Any] = {
    **CORRECTIONS_OFF,
    "noise_in_crop": False,
    "refine_noise": False,
    "pilot": False,
    "regularised_start": False,
    "adapt_tau": False,
    "follow_misfit": False,
    "correct_motion": False,
    "regulariser": "tv",
}

# The parameters whose default was once another.
EARLIER_DEFAULTS = frozenset({*_BEFORE_THEY_EXISTED, "tolerance"})


def stored_params(values: Mapping[str, Any]) -> Params:
    """The parameters of a stored run, such that it repeats whichever release made it."""
    return Params(**{**_BEFORE_THEY_EXISTED, **values})


def described(name: str, value: Any) -> str:
    """A parameter's value as people read it, with its symbol or label and its unit."""
    declared = DECLARED[name]
    title = declared.symbol or f"{declared.label}:"
    if value is None:
        return f"{title} automatic"
    if isinstance(value, bool):
        return f"{title} {'on' if value else 'off'}"
    if name == "exclude":
        text = ", ".join(f"{start:g}–{end:g}" for start, end in value) or "none"
    elif isinstance(value, tuple):
        text = ("–" if name.endswith("band") else ", ").join(f"{number:g}" for number in value)
    else:
        text = value if isinstance(value, str) else f"{value:g}"
    unit = f" {declared.unit}" if declared.unit and value and not declared.symbol else ""
    return f"{title} {text}{unit}"


def _explain(problem: Mapping[str, Any]) -> str:
    if not problem["loc"]:
        return f"{problem['ctx']['error']}."
    name = problem["loc"][0]
    if name not in DECLARED:
        close = difflib.get_close_matches(str(name).lower(), DECLARED, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(DECLARED)}."
        return f"There is no parameter {name!r}. {hint}"
    rule = problem["msg"].replace("Input should", "it should", 1)
    return f"{name} ({DECLARED[name].label.lower()}) is {problem['input']!r}: {rule}."


PRESETS: Mapping[str, Params] = {
    "default": Params(),
    "quick": Params(max_iterations=6),
    "paper": Params(
        initial_iterations=10,
        inner_iterations=4,
        max_iterations=60,
        tolerance=1e-4,
        scaling="authors",
        pilot=False,
        regularised_start=False,
        adapt_tau=False,
        **CORRECTIONS_OFF,
    ),
}
