import numpy as np
import pytest

from emore.backends.cuda import kernels, workspace
from emore.engine.regularisers.cuda_variation import CudaVariation
from emore.trajectories.cartesian.cuda_encoding import CudaCartesian
from tests.engine.problems import (
    REFERENCE,
    Implementation,
    assert_same,
    exercise,
    random_problem,
    soft_weights,
)


@pytest.mark.parametrize("least", [0.0, 0.3, 2.0])
def test_sampling_equals_the_reference_exactly(gpu, least):
    prepared = random_problem(count=200)
    weights = soft_weights(prepared)
    weights[::3] = 0
    with gpu.active():
        found = CudaCartesian(prepared, gpu).sample(gpu.from_host(weights), least)
    for name, expected in vars(REFERENCE.encoding(prepared).sample(weights, least)).items():
        np.testing.assert_array_equal(gpu.to_host(getattr(found, name)), expected, name)


@pytest.mark.parametrize("bins_per_batch", [1, 2, 3])
def test_batches_do_not_change_the_result(gpu, monkeypatch, bins_per_batch):
    prepared = random_problem((4, 5, 6), unmeasured=1)
    fused = Implementation(gpu, CudaCartesian, CudaVariation)
    whole = exercise(fused, prepared)
    monkeypatch.setattr(workspace, "_MOST_BYTES", bins_per_batch * prepared.maps.nbytes)
    monkeypatch.setattr(workspace, "_ECHO_COLUMNS", 37)
    assert_same(exercise(fused, prepared), whole)


@pytest.mark.parametrize(
    ("bins", "free", "most", "expected"),
    [(80, 10**12, 80, 40), (80, 8 * 11 * 10**7, 80, 10), (80, 10**12, 7, 5), (7, 10**8, 7, 1)],
)
def test_a_batch_fits_the_free_memory_and_divides_the_bins(bins, free, most, expected):
    assert workspace.batch_size(bins, 10**7, free, most) == expected


def test_a_strided_array_is_not_given_to_a_kernel(gpu):
    values = gpu.from_host(np.zeros((4, 4), np.complex64))
    with pytest.raises(ValueError, match="contiguous"):
        gpu.launch(
            "gather", 1, **dict.fromkeys(kernels.kernel_parameters()["gather"], values[:, :2])
        )
    with pytest.raises(TypeError, match="gather takes values, old_entries"):
        gpu.launch("gather", 1, values=values)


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
    names = list(kernels.kernel_parameters())
    assert len(names) == kernels.source().count("KERNEL") - 1
    assert [name for name in names if f".text.{name}\0".encode() not in machine_code] == []
