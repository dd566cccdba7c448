"""The step sizes of the primal-dual solver, for data in units of σ."""

from dataclasses import dataclass

# The image's step at the default λ, and the data's share of the dual steps. At first the data
# get more, so that the centre of k-space has settled when the first E-step judges it: readouts
# rejected then would stay so. Later a longer step clears what corrupt readouts left behind.
_EARLY_STEP, _LATE_STEP = 1.5, 3.0
_EARLY_SHARE, _LATE_SHARE = 0.5, 0.3
# In solver steps: how long the early values hold, and how long the blend to the late ones takes.
_EARLY_STEPS, _BLEND_STEPS = 10, 12
# The sum of the default λ over the five axes, in the solver's units.
_DEFAULT_STRENGTH = 0.88


@dataclass(frozen=True)
class StepSizes:
    """The sizes of one solver step. They keep t·(s‖A‖² + budget) ≤ 1, so the solver converges.

    Attributes:
        primal: t, the step of the image.
        data: s, the step of the data's dual.
        budget: What is left for a regulariser's duals: their steps times ‖K‖² may add up to this.
        relaxation: ρ. Each variable moves ρ times as far as the plain iteration would take it.
        age: Solver steps taken before this one.
    """

    primal: float
    data: float
    budget: float
    relaxation: float
    age: int = 0


def step_sizes(
    age: int, strength: float, norm: float, relaxation: float, lengthening: bool = True
) -> StepSizes:
    """The sizes for one step of the schedule.

    Args:
        age: Solver steps taken so far.
        strength: The sum of the λ that the regulariser handles by duals.
        norm: ‖A‖.
        relaxation: ρ, between 0 and 2.
        lengthening: Whether the image's step may grow with age.
    """
    lateness = min(max((age - _EARLY_STEPS) / _BLEND_STEPS, 0), 1)
    primal = _EARLY_STEP + lengthening * lateness * (_LATE_STEP - _EARLY_STEP)
    # A larger λ must not move the image further per step than the data can follow.
    primal /= max(1.0, strength / _DEFAULT_STRENGTH)
    data_share = _EARLY_SHARE + lateness * (_LATE_SHARE - _EARLY_SHARE)
    if strength == 0:
        data_share = 1.0
    return StepSizes(
        primal=primal,
        data=data_share / (primal * norm**2),
        budget=(1 - data_share) / primal,
        relaxation=relaxation,
        age=age,
    )
