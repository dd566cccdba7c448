"""What is done, before the long run, where EMORe would reject much of a scan that does not move.

τ is measured against the noise. In a clean scan, beats and breaths differ by more than that, so
readouts are rejected evenly over time. The remedy is to expect more misfit: a higher τ, and λ to
match.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emore.data.evidence import Evidence, Finding
from emore.data.params import LAMBDAS, Params
from emore.engine.e_step import evenly_rejected
from emore.engine.holdout import Holdout
from emore.engine.starter import Settled, Starter
from emore.utils.work import Work

STEP = "adapt_tau"
RAISED = (
    "EMORe would have rejected over a quarter of this scan although it does not move, so τ and λ "
    "were raised before the run. To keep the paper's values, use --no-adapt-tau."
)

# The share of the readouts that may be rejected in the scan's quietest seconds.
_MOST_EVENLY_REJECTED = 0.25
# Factors on τ, on λ_c and λ_r, and on λ_s. Beats differ along the bins, so space needs the least.
_FACTORS = ((2, 4, 1), (4, 8, 2), (8, 16, 4), (16, 32, 8))
# EM iterations on the proxy per trial. More give better converged weights, but a longer wait.
_SETTLING_ITERATIONS = 15
# If the user has set any of these, τ is not raised.
_CHOICES = ("tau", "alpha_g", "alpha_o", "spoke_tolerance", "scaling", *LAMBDAS)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Values of τ and λ, their held-out misfit, and that of each readout of the `holdout`."""

    values: Mapping[str, float]
    score: float
    misfits: np.ndarray
    holdout: Holdout


def may_adapt(params: Params) -> bool:
    """Whether τ may be raised. Values that somebody has chosen are left alone."""
    defaults = Params()
    chosen = any(getattr(params, name) != getattr(defaults, name) for name in _CHOICES)
    return params.adapt_tau and not chosen


def adapting_tau(
    starter: Starter, params: Params, settled: Settled
) -> Work[tuple[Mapping[str, float], Evidence] | None]:
    """Better values of τ and λ, with their evidence; `None` if too little is rejected to matter.

    Args:
        starter: Of the method.
        params: With the default τ and λ.
        settled: The weights that those lead to.
    """
    prepared = starter.method.prepared
    even = evenly_rejected(prepared.gating.times[prepared.rows], settled.weights[:, -1])
    if even <= _MOST_EVENLY_REJECTED:
        return None
    usual = yield from _trying(starter, params, {}, settled)
    trials: list[_Trial] = []
    for on_tau, across_bins, in_space in _FACTORS:
        values = {
            "tau": on_tau * params.tau,
            "lambda_c": across_bins * params.lambda_c,
            "lambda_r": across_bins * params.lambda_r,
            "lambda_s": in_space * params.lambda_s,
        }
        trials.append((yield from _trying(starter, params, values)))
        if len(trials) > 1 and trials[-1].score >= trials[-2].score:
            break
    best = min(trials, key=lambda trial: trial.score)
    fault = f"With tau = {params.tau:g}, {even:.0%} is rejected even in the quietest seconds"
    raised = ", ".join(f"{name} = {value:g}" for name, value in best.values.items())
    finding = Finding(STEP, fault, f"{fault}; raised to {raised}")
    return best.values, usual.holdout.test(finding, usual.misfits, best.misfits)


def _trying(
    starter: Starter, params: Params, values: Mapping[str, float], settled: Settled | None = None
) -> Work[_Trial]:
    """Score these `values` on the proxy, settling their weights unless those are given."""
    params = params.updated(**values)
    if settled is None:
        iterations = min(params.max_iterations, _SETTLING_ITERATIONS)
        settled = yield from starter.settling(params.updated(max_iterations=iterations))
    loop = starter.preview(params, settled, scores_every_iteration=False)
    try:
        while not loop.finished:
            loop.advance()
            yield 0.0
        misfits, holdout = loop.held_out_residuals(), loop.fit.holdout
    finally:
        loop.close()
    assert holdout is not None
    return _Trial(values, holdout.misfit(misfits) or np.inf, misfits, holdout)
