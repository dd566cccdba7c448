import numpy as np

from emore.preprocess.coils.sensitivities import calibrate
from emore.utils.arrays import to_kspace


def test_smooth_coils_are_recovered_from_weighted_readouts():
    shape = (6, 24, 21)
    y, z = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in shape[1:]), indexing="ij")
    coils = np.stack([2 + np.cos(y), 1j * (2 + np.sin(z)), np.exp(1j * np.cos(y + z))], axis=-1)
    image = 1 + np.random.default_rng(0).random(shape)
    clean = to_kspace(image[..., None] * coils, (1, 2)).reshape(6, -1, 3).astype(np.complex64)
    locations = np.tile(np.arange(24 * 21), 2)
    weights = np.repeat([0.3, 0.0], 24 * 21)

    maps, average = calibrate(np.hstack([clean, clean[:, ::-1]]), locations, shape, weights, 2)

    strength = np.linalg.norm(coils, axis=-1)
    np.testing.assert_allclose(np.linalg.norm(maps, axis=-1), 1, atol=1e-5)
    assert np.abs((maps.conj() * coils).sum(axis=-1) / strength).min() > 0.999
    np.testing.assert_allclose(np.abs(average), image * strength, rtol=2e-3)
