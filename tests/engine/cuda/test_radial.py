"""Radial runs on a GPU, or on the stand-ins for CuPy and cufinufft."""

import sys

import numpy as np
import pytest

import emore
from emore import InputError, Params
from tests.phantoms import tiny_radial

FEW_BINS = Params(
    cardiac_bins=2, respiratory_bins=1, initial_iterations=2, inner_iterations=2, max_iterations=1
)


@pytest.fixture(scope="module")
def prepared():
    return emore.prepare_scan(tiny_radial().scan, FEW_BINS)


def assert_as_on_the_cpu(result, prepared):
    expected = emore.reconstruct(prepared, methods="emore", device="cpu")["emore"].image
    assert np.linalg.norm(result["emore"].image - expected) < 0.02 * np.linalg.norm(expected)


def test_a_run_gives_the_cpus_image(gpu, prepared):
    pytest.importorskip("cufinufft")
    result = emore.reconstruct(prepared, methods="emore", device=f"cuda:{gpu.index}")
    assert not any("GPU" in text for text in (*result.warnings, *result["emore"].warnings))
    assert_as_on_the_cpu(result, prepared)


def test_a_plan_that_does_not_fit_moves_the_run_to_the_cpu(machine, prepared):
    grid_bytes = 2 * prepared.maps.nbytes
    machine.refuses = lambda size: size == grid_bytes
    result = emore.reconstruct(prepared, methods="emore", device="cuda")
    assert any("went on with the CPU" in text for text in result["emore"].warnings)
    assert_as_on_the_cpu(result, prepared)


def test_without_cufinufft_the_cpu_computes(machine, prepared, monkeypatch):
    monkeypatch.setitem(sys.modules, "cufinufft", None)
    assert "needs cufinufft" in emore.reconstruct(prepared, methods="cs").warnings[0]
    with pytest.raises(InputError, match="needs cufinufft"):
        emore.Run(prepared, device="cuda")
