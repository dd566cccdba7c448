"""Penalties and step sizes of the primal-dual solver, for data in units of σ."""

from dataclasses import dataclass

from emore.params import Params
from emore.prepare.model import Prepared

# The TV dual lies in the unit disc, or up to ρ / (2 − ρ) times as far out when over-relaxed.
# As int16 in these units it needs half the memory and bandwidth of float32.
TV_UNIT = 4096.0
_RELAXATION = 1.4

# λ_s = 0.02 is a penalty of 0.08 on Σ w‖Ax − y‖² / σ².
_NOISE_UNIT = 4.0
_AUTHORS_PEAK = 10.0

# The image's step at the default λ, and the data's share of the dual steps. At first the data
# get more, so that the centre of k-space has settled when the first E-step judges it: readouts
# rejected then would stay so. Later a longer step clears what corrupt readouts left behind.
_EARLY, _LATE = (1.5, 0.5), (3.0, 0.3)
_EARLY_STEPS, _BLEND_STEPS = 10, 12
_DEFAULT_PENALTY = 0.88
_DIFFERENCE_NORM = 4.0


@dataclass(frozen=True)
class Steps:
    """What one solver step needs to know. Tuples run over (respiratory, cardiac, x, y, z).

    Attributes:
        penalties: λ of each axis in Σ w‖Ax − y‖² + Σ λ‖∇x‖₁.
        primal: t, the step of the image.
        data: s, the step of the data's dual.
        tv_gains: The step of each axis's TV dual over its λ; 0 where λ is.
        relaxation: ρ.
    """

    penalties: tuple[float, ...]
    primal: float
    data: float
    tv_gains: tuple[float, ...]
    relaxation: float


def penalties_for(params: Params, prepared: Prepared) -> tuple[float, ...]:
    """λ per image axis in the solver's units."""
    if params.scaling == "noise":
        unit = _NOISE_UNIT
    else:
        unit = prepared.readout_length * _AUTHORS_PEAK / prepared.peak
    weights = (params.lambda_r, params.lambda_c, *[params.lambda_s] * 3)
    return tuple(
        unit * weight * (size > 1)
        for weight, size in zip(weights, prepared.image_shape, strict=True)
    )


def steps_for(penalties: tuple[float, ...], age: int) -> Steps:
    """Steps with t·(s‖A‖² + Σ s‖∇‖²) ≤ 1, which guarantees convergence since ‖A‖ ≤ 1.

    Args:
        penalties: From `penalties_for`.
        age: Solver steps taken so far.
    """
    total = sum(penalties)
    blend = min(max((age - _EARLY_STEPS) / _BLEND_STEPS, 0), 1)
    primal, share = (a + blend * (b - a) for a, b in zip(_EARLY, _LATE, strict=True))
    # A larger λ must not move the image further per step than the data can follow.
    primal /= max(1.0, total / _DEFAULT_PENALTY)
    share = share if total else 1.0
    # Each axis gets a part of the budget in proportion to its λ, so all gains are equal.
    gain = (1 - share) / (primal * _DIFFERENCE_NORM * total) if total else 0.0
    gains = tuple(gain if penalty else 0.0 for penalty in penalties)
    return Steps(penalties, primal, share / primal, gains, _RELAXATION)
