"""The engine against the paper's Algorithm 1, written out on the plain operators."""

import numpy as np
import pytest

import emore
from emore.backends.device import Device
from emore.data.params import PRESETS
from emore.methods.algorithm1 import algorithm1
from emore.trajectories.cartesian.encoding import CartesianEncoding
from tests.phantoms import tiny

PAPER = PRESETS["paper"].updated(respiratory_bins=2, cardiac_bins=4)


@pytest.mark.parametrize(
    ("changes", "stops_early"),
    [
        ({"max_iterations": 3, "tolerance": 0}, False),
        ({"scaling": "noise", "tau": 4, "alpha_g": 0.7, "tolerance": 2e-3}, True),
    ],
)
def test_the_engine_gives_the_image_of_algorithm_1(changes, stops_early):
    params = PAPER.updated(**changes)
    prepared = emore.prepare_scan(tiny(motion=0.2).scan, params)
    image, weights = algorithm1(prepared, CartesianEncoding(prepared, Device()), params)

    made = emore.reconstruct(prepared, methods="emore", device="cpu")["emore"]
    assert (made.history[-1].number < params.max_iterations) == stops_early
    assert np.linalg.norm(image * prepared.gain - made.image) < 1e-3 * np.linalg.norm(made.image)
    assert weights[:, -1].mean() > 0.1
    assert np.abs(weights[:, -1] - made.outlier_weight[prepared.rows]).mean() < 1e-3
