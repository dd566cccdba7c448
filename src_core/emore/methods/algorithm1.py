"""Algorithm 1 of the paper, as it is written there.

This is the page to read, and to check the maths on. A run does not call it: `engine` takes the same
steps in pieces that can be paused, retuned and saved, on fused kernels. A test holds the engine
to this function's image.
"""

import numpy as np
from scipy.special import softmax

from emore.data.params import Params
from emore.engine.encoding import Encoding
from emore.engine.regularisers.variation import TotalVariation, penalties_for
from emore.engine.solver import Solver
from emore.preprocess.prepared import Prepared


def algorithm1(
    prepared: Prepared, encoding: Encoding, params: Params
) -> tuple[np.ndarray, np.ndarray]:
    """EMORe's (respiratory, cardiac, x, y, z) image and its (readout, K + 1) weights.

    Args:
        prepared: Gives self-gating's bins, of which there are K ≥ 2, and the time-averaged image.
        encoding: A and y, in units of σ. Its `residuals` are ‖Ax − y‖² / (Lσ²).
        params: τ, α_g, α_o, the three λ, I₁, I₂, J and η.
    """
    # The prior θ. The last column is the outlier bin.
    gated = prepared.gating.assignment(prepared.rows)
    elsewhere = (1 - params.alpha_g - params.alpha_o) / (encoding.bin_count - 1)
    one_column = np.ones((len(gated), 1), np.float32)
    prior = np.hstack(
        [params.alpha_g * gated + elsewhere * (1 - gated), params.alpha_o * one_column]
    )

    # The first image: I₁ steps on Σ w‖Ax − y‖² / σ² + λ‖∇x‖₁, with self-gating's bins as w.
    weights = np.hstack([gated, 0 * one_column])
    solver = Solver(encoding, TotalVariation(), prepared.average, gated, params.min_weight)
    solver.regulariser.set_penalties(penalties_for(params, prepared))
    for step in range(params.initial_iterations):
        solver.step(age=step)

    for iteration in range(params.max_iterations):
        previous = solver.image.copy()

        # E-step: w ∝ θ·exp(−residual), where the outlier bin's residual is τ².
        residuals = np.hstack([encoding.residuals(solver.image), params.tau**2 * one_column])
        weights = softmax(np.log(prior) - residuals, axis=1)

        # M-step: I₂ more steps on the same objective, with the new w.
        solver.reweight(weights[:, :-1], params.min_weight)
        steps_so_far = params.initial_iterations + iteration * params.inner_iterations
        for step in range(params.inner_iterations):
            solver.step(age=steps_so_far + step)

        change = np.linalg.norm(solver.image - previous) ** 2 / np.linalg.norm(previous) ** 2
        if change < params.tolerance:
            break
    return solver.image, weights
