"""Run EMORe with your own penalty, and with your own denoiser, in place of total variation.

python examples/own_regulariser.py
"""

import numpy as np
import scipy.fft

import emore


class LowRank(emore.Regulariser):
    """The nuclear norm of the (bin, voxel) matrix: all bins are mixtures of a few volumes."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def proximal(self, image: np.ndarray, step: float) -> np.ndarray:
        xp = self.xp  # NumPy, or CuPy on a GPU
        matrix = image.reshape(image.shape[0] * image.shape[1], -1)
        energies, vectors = xp.linalg.eigh(matrix @ matrix.conj().T)
        singular_values = xp.sqrt(xp.maximum(energies, 1e-12))
        shrinkage = xp.maximum(1 - step * self.weight / singular_values, 0)
        return ((vectors * shrinkage) @ vectors.conj().T @ matrix).reshape(image.shape)


def shrink_cosines(image: np.ndarray, step: float) -> np.ndarray:
    """Soft thresholding of the 5D cosine transform. A trained network would go here."""
    cosines = scipy.fft.dctn(image, norm="ortho")
    cosines *= np.maximum(1 - 0.3 * step / np.maximum(np.abs(cosines), 1e-12), 0)
    return scipy.fft.idctn(cosines, norm="ortho")


phantom = emore.simulate(emore.PhantomSpec.preset("tiny", motion=0.2))
prepared = emore.prepare_scan(phantom.scan, emore.Params(max_iterations=6))
for name, regulariser in {
    "no penalty": emore.Regulariser(),
    "total variation": None,
    "low rank": LowRank(weight=30),
    "cosine denoiser": emore.Denoiser(shrink_cosines),
}.items():
    result = emore.reconstruct(prepared, methods="emore", regulariser=regulariser)
    print(f"{name}: {emore.score(result, 'emore', phantom.truth, ssim=False).psnr:.1f} dB")
