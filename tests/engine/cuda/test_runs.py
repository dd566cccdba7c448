"""Whole runs on a GPU, against the same on the CPU."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest

import emore
from emore import Params, Run
from emore.backends.cuda.gpu import open_gpu
from emore.engine.regularisers.cuda_variation import CudaVariation
from emore.trajectories.cartesian.cuda_encoding import CudaCartesian
from emore.workflows.checkpoint import load_checkpoint, save_checkpoint
from emore.workflows.memory import fit_together
from emore.workflows.replay import replay
from emore.workflows.steps import prepare_scan
from tests.engine.problems import Implementation, random_problem, soft_weights
from tests.phantoms import tiny
from tests.workflows.test_run import advance

QUICK = Params(
    initial_iterations=3,
    inner_iterations=2,
    max_iterations=2,
    tolerance=0,
    cardiac_bins=5,
    respiratory_bins=2,
)


@pytest.fixture(scope="module")
def scan():
    return tiny().scan


@pytest.fixture(scope="module")
def prepared(scan):
    return prepare_scan(scan, QUICK)


@pytest.fixture(scope="module")
def on_cpu(prepared):
    return finish(Run(prepared, QUICK, device="cpu"))


def finish(run):
    list(run)
    run.close()
    return run.result()


def assert_close(found, expected):
    assert found.methods == expected.methods
    for method in expected.methods:
        made, reference = found[method], expected[method]
        assert isinstance(made.image, np.ndarray)
        assert np.linalg.norm(made.image - reference.image) < 1e-3 * np.linalg.norm(reference.image)
        np.testing.assert_allclose(made.outlier_weight, reference.outlier_weight, atol=0.02)
        np.testing.assert_allclose(
            *([(item.change, item.rejected) for item in one.history] for one in (made, reference)),
            rtol=0.01,
        )


@pytest.mark.parametrize(
    ("changes", "methods"),
    [({}, ("emore", "cs")), ({"asymmetric_echo": 0.25}, ("emore",)), ({}, ("emore-plus",))],
)
def test_the_gpu_reconstructs_what_the_cpu_does(gpu, changes, methods):
    scan, pool = tiny(**changes).scan, gpu.xp.get_default_memory_pool()
    held = pool.total_bytes()
    found = emore.reconstruct(scan, QUICK, methods, device=f"cuda:{gpu.index}")
    assert pool.total_bytes() <= held
    expected = emore.reconstruct(scan, QUICK, methods, device="cpu")
    assert_close(found, expected)
    for method in methods:
        assert found[method].warnings == expected[method].warnings


@pytest.mark.parametrize("saved_on", ["cpu", "gpu"])
def test_a_checkpoint_continues_on_the_other_device(
    gpu, scan, prepared, on_cpu, tmp_path, saved_on
):
    first, second = ("cpu", f"cuda:{gpu.index}")[:: 1 if saved_on == "cpu" else -1]
    run = Run(prepared, QUICK, device=first)
    advance(run, 6)
    save_checkpoint(run, tmp_path / "saved")
    run.close()
    assert_close(finish(load_checkpoint(tmp_path / "saved", scan, device=second)), on_cpu)


def test_a_retuned_run_replays_exactly(gpu, scan, prepared):
    run = Run(prepared, QUICK, "emore", device=f"cuda:{gpu.index}")
    advance(run, 6)
    run.retune(QUICK.updated(lambda_s=0.2, max_iterations=1))
    result = finish(run)
    again = replay(scan, result, device=f"cuda:{gpu.index}")
    np.testing.assert_array_equal(again["emore"].image, result["emore"].image)


def test_a_worker_thread_uses_the_chosen_device_and_frees_it(machine, prepared, on_cpu):
    run = Run(prepared, QUICK, device="cuda:1", side_by_side=True)
    assert run.device_label == "Stand-in (cuda:1)"
    with ThreadPoolExecutor(1) as worker:
        worker.submit(list, run).result()
        assert worker.submit(lambda: machine.current).result() == 0
    np.testing.assert_allclose(
        run.magnitude("cs"), np.abs(on_cpu["cs"].image), atol=1e-3 * run.magnitude("cs").max()
    )
    assert machine.used > on_cpu["cs"].image.nbytes
    assert_close(finish(run), on_cpu)
    assert (machine.touched, machine.used, machine.pooled) == ({1}, 0, 0)


def test_the_host_waits_only_for_a_few_numbers(machine, prepared):
    def cost(work):
        names = ("waits", "downloaded", "allocations", "plans")
        before = [getattr(machine, name) for name in names]
        work()
        return tuple(getattr(machine, name) - old for name, old in zip(names, before, strict=True))

    run = Run(prepared, QUICK.updated(proxy=False), "emore", device="cuda")
    list(islice(run, 4))
    uploaded = machine.uploaded
    for _ in range(2):
        e_step, step, last_step = (cost(lambda: next(run)) for _ in range(3))
        assert e_step[:2] == (1, 2 * 8)
        assert step == (0, 0, 0, 0)
        assert last_step[:2] == (2, 4 + 2 * 8)
        assert e_step[3] == last_step[3] == 0
    assert machine.uploaded == uploaded
    assert cost(lambda: run.magnitude("emore"))[1] == 4 * np.prod(prepared.image_shape)
    per_readout = 2 * prepared.gating.bin_count + 1
    assert cost(lambda: run.result(images=False))[1] == 4 * len(prepared.rows) * per_readout


def test_methods_share_their_readouts(machine, prepared):
    with Run(prepared, QUICK.updated(proxy=False), device="cuda", side_by_side=True) as run:
        next(run), next(run)
        first, second = (loop.fit.solver.encoding.data for loop in run.schedule.loops.values())
        assert np.shares_memory(first.values, second.values)


def test_growing_arrays_do_not_pile_up_in_the_pool(machine):
    prepared = random_problem((16, 8, 8), coils=8, count=600)
    gpu = open_gpu(0)
    fused, weights = Implementation(gpu, CudaCartesian, CudaVariation), soft_weights(prepared)
    with gpu.active():
        solver = fused.solver(prepared, weights, 0.95, (0.1,) * 5)
        for least in np.linspace(0.94, 0.7, 12):
            solver.reweight(gpu.from_host(weights), least)
    assert machine.pool.most_reserved < 1.15 * machine.pool.most_used


def test_whether_methods_fit_together_is_known_beforehand(machine, scan, prepared):
    methods = ("emore", "cs")
    with Run(prepared, QUICK, methods, device="cuda", side_by_side=True) as run:
        advance(run, 1)
        list(islice(run, 30))
        needed = machine.used
    for capacity, expected in ((0.9 * needed, False), (4 * needed, True)):
        machine.capacity = int(capacity)
        assert fit_together(scan, QUICK, methods, open_gpu(0)) is expected
