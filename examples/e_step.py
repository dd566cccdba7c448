"""EMORe's E-step, equation 1 of the paper, in NumPy on the public operator.

python examples/e_step.py    checks that it gives the weights that `reconstruct` does
"""

import numpy as np
from scipy.special import softmax

import emore

params = emore.Params(proxy=False)  # so that the first E-step follows the first image
scan = emore.simulate(emore.PhantomSpec.preset("tiny", motion=0.2)).scan
prepared = emore.prepare_scan(scan, params)
encoding = emore.encoding_of(prepared)

# The first image, in the operator's units: its data have a noise level of 1.
first = emore.reconstruct(prepared, params.updated(max_iterations=0), "emore")
image = first["emore"].image / prepared.gain
volumes = image.reshape(encoding.bin_count, *image.shape[2:])

# ‖Ax − y‖² / (Lσ²) of every readout against every bin. The outlier bin's is τ².
misfits = [encoding.forward(volume) - encoding.data for volume in volumes]
residuals = np.stack([(np.abs(misfit) ** 2).sum(axis=(0, 2)) for misfit in misfits], axis=1)
residuals /= encoding.readout_length
residuals = np.column_stack([residuals, np.full(len(residuals), params.tau**2)])

# θ is α_g for the bin that gating chose and α_o for the outlier bin; the others share the rest.
gated = prepared.gating.assignment(prepared.rows)
elsewhere = (1 - params.alpha_g - params.alpha_o) / (encoding.bin_count - 1)
prior = gated * params.alpha_g + (1 - gated) * elsewhere
prior = np.column_stack([prior, np.full(len(prior), params.alpha_o)])

weights = softmax(np.log(prior) - residuals, axis=1)

ours = emore.reconstruct(prepared, params.updated(max_iterations=1), "emore")["emore"]
expected = np.column_stack([ours.weights, ours.outlier_weight])[prepared.rows]
np.testing.assert_allclose(weights, expected, atol=1e-3)
print(f"The weights differ by at most {np.abs(weights - expected).max():.1e}.")
