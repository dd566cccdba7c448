"""Running out of the GPU's memory, at every point where that can happen."""

import itertools

import numpy as np
import pytest

from emore.backends.cuda import workspace
from emore.backends.device import Device, DeviceFullError
from emore.backends.selection import choose_device
from emore.data.params import Params
from emore.engine.schedule import Schedule
from tests.engine.problems import random_problem

PARAMS = Params(
    initial_iterations=2, inner_iterations=2, max_iterations=2, tolerance=0, tau=3.1, pilot=False
)
PREPARED = random_problem((3, 4, 5), unmeasured=1)


def drive(device, prepared=PREPARED, params=PARAMS):
    """The reconstruction, and the label of the device that finished it."""
    schedule = Schedule(prepared, params, ["emore"], device, side_by_side=False)
    loop = schedule.start("emore")
    while not loop.finished:
        loop.advance()
        if not loop.counters.steps_left:
            schedule.magnitude("emore")
    label = schedule.device.label
    schedule.release()
    return schedule.done["emore"], label


def assert_same(found, expected):
    np.testing.assert_allclose(found.image, expected.image, atol=2e-3)
    np.testing.assert_allclose(found.weights, expected.weights, atol=2e-3)
    assert found.steps == expected.steps
    changes = ([item.change for item in made.history] for made in (found, expected))
    np.testing.assert_allclose(*changes, rtol=1e-2)


def fell_back(made):
    return any("ran out of memory" in warning for warning in made.warnings)


@pytest.mark.parametrize("lasting", [False, True])
def test_no_failed_allocation_loses_anything(machine, lasting):
    expected, device = drive(Device(1))[0], choose_device("cuda:1", 1)
    asked = []
    machine.refuses = asked.append
    assert not fell_back(drive(device)[0])
    assert len(asked) > 50
    stayed = 0
    for failing in range(len(asked)):
        answers = itertools.chain([False] * failing, [True], itertools.repeat(lasting))
        machine.refuses = lambda size, answers=answers: next(answers)
        found, label = drive(device)
        assert_same(found, expected)
        assert fell_back(found) == label.startswith("CPU")
        assert (machine.used, machine.pooled) == (0, 0)
        stayed += not fell_back(found)
    assert stayed == 0 if lasting else stayed > len(asked) / 2


def test_smaller_batches_keep_a_run_on_the_gpu(machine, monkeypatch):
    prepared, device = random_problem((4, 12, 12), coils=8), choose_device("cuda", 1)
    monkeypatch.setattr(workspace, "_SHARE_OF_FREE_MEMORY", 100)
    machine.capacity = 12 * prepared.maps.nbytes
    found, label = drive(device, prepared)
    assert label == "Stand-in (cuda:0)"
    assert machine.plans > 1
    assert_same(found, drive(Device(1), prepared)[0])


@pytest.mark.parametrize("kernel", ["descend", "ascend_tv", "ascend_data", "combine_coils"])
def test_a_step_that_the_driver_cuts_short_still_converges(machine, kernel):
    params = PARAMS.updated(initial_iterations=300, max_iterations=1)
    device = choose_device("cuda", 1)
    launch, calls = device.launch, itertools.count()

    def failing(name, threads, **arguments):
        if name == kernel and next(calls) == 3:
            error = RuntimeError("CUDA_ERROR_OUT_OF_MEMORY")
            error.status = 2
            raise error
        launch(name, threads, **arguments)

    device.launch = failing
    found, expected = drive(device, params=params)[0], drive(Device(1), params=params)[0]
    assert fell_back(found)
    assert np.linalg.norm(found.image - expected.image) < 0.02 * np.linalg.norm(expected.image)


@pytest.mark.parametrize("code", [2, 5])
def test_cufft_has_two_names_for_lack_of_memory(machine, code):
    error = RuntimeError("cuFFT")
    error.result = code
    with pytest.raises(DeviceFullError), choose_device("cuda").active():
        raise error


def test_a_pilot_survives_failed_allocations_too(machine):
    params, prepared = PARAMS.updated(pilot=True), random_problem((16, 4, 5))
    expected, device = drive(Device(1), prepared, params)[0], choose_device("cuda", 1)
    asked = []
    machine.refuses = asked.append
    drive(device, prepared, params)
    for failing in range(0, len(asked), 7):
        answers = itertools.chain([False] * failing, itertools.repeat(True))
        machine.refuses = lambda size, answers=answers: next(answers)
        found = drive(device, prepared, params)[0]
        assert_same(found, expected)
        assert found.held_out == pytest.approx(expected.held_out, rel=1e-3)
        assert (machine.used, machine.pooled) == (0, 0)


def test_other_errors_are_not_taken_for_lack_of_memory(machine):
    error = RuntimeError("cudaErrorIllegalAddress")
    error.status = 700
    with pytest.raises(RuntimeError, match="IllegalAddress"), choose_device("cuda").active():
        raise error
