import numpy as np
import pytest

from emore.recon.backend import ArrayBackend
from emore.recon.cuda import kernels, workspace
from emore.recon.cuda.backend import CudaBackend, CupyBackend
from emore.recon.solver import Solver
from emore.recon.steps import steps_for
from tests.recon.problems import complex_noise, dense_readouts, random_problem

PENALTIES = (0.2, 0.3, 0.1, 0.15, 0.05)


def soft_weights(prepared, seed):
    shape = (len(prepared.rows), prepared.gating.bin_count + 1)
    return np.random.default_rng(seed).random(shape, np.float32) ** 4


def exercise(backend, prepared):
    """Everything that a back end computes, including weights that reject every readout."""
    weights = [backend.from_host(soft_weights(prepared, seed))[:, :-1] for seed in (0, 1)]
    with backend.active():
        solver = Solver(backend, prepared.average, weights[0], 0.02)
        for age, least in enumerate([None, None, 2.0, 0.0, None, 0.1, None]):
            if least is not None:
                solver.reweight(weights[age % 2], least)
            solver.step(steps_for(PENALTIES, age))
        state = {name: backend.to_host(array).copy() for name, array in solver.state().items()}
        return state | {
            "magnitude": backend.magnitude(solver.image, np.abs(prepared.average)),
            "residuals": backend.to_host(backend.residuals(solver.image)),
            "change": solver.change(),
            "caught_up": backend.to_host(solver.state()["previous"]),
        }


def assert_same(found, expected):
    for name, values in expected.items():
        # Rounding may fall the other way in the TV dual, whose unit is 1 / 4096.
        tolerance = 12 if name == "tv_dual" else 2e-3
        np.testing.assert_allclose(found[name], values, atol=tolerance, rtol=1e-3, err_msg=name)
    assert np.abs(found["tv_dual"] - expected["tv_dual"]).mean() < 0.1


@pytest.mark.parametrize("make", [CupyBackend, CudaBackend])
@pytest.mark.parametrize(
    ("shape", "bins", "coils", "unmeasured"),
    [
        ((3, 4, 6), (2, 3), 3, 0),
        ((4, 5, 7), (3, 2), 8, 1),
        ((21, 9, 8), (1, 5), 11, 9),
        ((2, 1, 2), (1, 1), 1, 0),
        ((1, 6, 1), (4, 1), 2, 0),
    ],
)
def test_the_gpu_follows_the_reference(gpu, make, shape, bins, coils, unmeasured):
    prepared = random_problem(shape, bins, coils, unmeasured=unmeasured)
    assert_same(exercise(make(prepared, gpu), prepared), exercise(ArrayBackend(prepared), prepared))


@pytest.mark.parametrize("unmeasured", [0, 2])
def test_residuals_equal_dense_float64(gpu, unmeasured):
    prepared = random_problem((5, 5, 6), unmeasured=unmeasured)
    image = complex_noise(np.random.default_rng(2), *prepared.image_shape)
    matrices, samples = dense_readouts(prepared)
    misfit = matrices @ image.reshape(6, -1).T - samples[:, :, None]
    backend = CudaBackend(prepared, gpu)
    with backend.active():
        found = backend.to_host(backend.residuals(backend.from_host(image)))
    np.testing.assert_allclose(found, np.mean(np.abs(misfit) ** 2, axis=1), rtol=2e-5)


@pytest.mark.parametrize("least", [0.0, 0.3, 2.0])
def test_sampling_equals_the_reference_exactly(gpu, least):
    prepared = random_problem(count=200)
    weights, backend = soft_weights(prepared, 0)[:, 1:], CudaBackend(prepared, gpu)
    weights[::3] = 0
    with backend.active():
        found = backend.sample(backend.from_host(weights), least)
    for name, expected in vars(ArrayBackend(prepared).sample(weights, least)).items():
        np.testing.assert_array_equal(backend.to_host(getattr(found, name)), expected, name)


@pytest.mark.parametrize("bins_per_batch", [1, 2, 3])
def test_batches_do_not_change_the_result(gpu, monkeypatch, bins_per_batch):
    prepared = random_problem((4, 5, 6), unmeasured=1)
    whole = exercise(CudaBackend(prepared, gpu), prepared)
    monkeypatch.setattr(workspace, "_MOST_BYTES", bins_per_batch * prepared.maps.nbytes)
    monkeypatch.setattr(workspace, "_ECHO_COLUMNS", 37)
    assert_same(exercise(CudaBackend(prepared, gpu), prepared), whole)


@pytest.mark.parametrize(
    ("bins", "free", "most", "expected"),
    [(80, 10**12, 80, 40), (80, 8 * 11 * 10**7, 80, 10), (80, 10**12, 7, 5), (7, 10**8, 7, 1)],
)
def test_a_batch_fits_the_free_memory_and_divides_the_bins(bins, free, most, expected):
    assert workspace.batch_size(bins, 10**7, free, most) == expected


def test_a_strided_array_is_not_given_to_a_kernel(gpu):
    values = gpu.upload(np.zeros((4, 4), np.complex64))
    with pytest.raises(ValueError, match="contiguous"):
        gpu.launch("gather", 1, values[:, :2])


@pytest.mark.parametrize("architecture", [75, 90])
def test_nvrtc_compiles_every_kernel(architecture):
    pytest.importorskip("cupy")
    from cupy_backends.cuda.libs import nvrtc

    try:
        nvrtc.getVersion()
    except RuntimeError as error:
        pytest.skip(f"NVRTC is not installed: {error}")
    program = nvrtc.createProgram(kernels.source(), "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*kernels.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}"])
    finally:
        assert not nvrtc.getProgramLog(program).strip("\0")
    machine_code = nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)
    names = kernels.kernel_names()
    assert len(names) == kernels.source().count("KERNEL") - 1
    assert [name for name in names if f".text.{name}\0".encode() not in machine_code] == []
