import math
import sys

import numpy as np
import pytest

from emore.cli import doctor
from emore.trajectories.cartesian.cuda_encoding import CudaCartesian


@pytest.fixture(autouse=True)
def smaller_trial(monkeypatch):
    """An eighth of the bins, in as many batches."""
    monkeypatch.setattr(doctor, "_TRIAL", doctor._TRIAL.updated(respiratory_bins=2, cardiac_bins=5))
    monkeypatch.setattr(doctor, "_BINS_PER_BATCH", math.ceil(doctor._BINS_PER_BATCH / 8))


def test_without_a_gpu_it_reports_the_environment(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    outcome = cli("doctor")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert outcome.status == 0
    assert f"numpy {np.__version__}" in lines
    assert lines[-1].startswith("GPU none: CuPy is not installed")


def test_a_working_gpu_agrees_and_is_timed(cli, gpu):
    outcome = cli("doctor", "--phantom", "tiny")
    assert outcome.status == 0
    assert gpu.name in outcome.out
    assert "agrees with the CPU" in outcome.out
    assert "times the CPU's speed" in outcome.out


def test_a_gpu_that_computes_wrongly_fails(cli, machine, monkeypatch):
    machine.devices = 1
    monkeypatch.setattr(CudaCartesian, "_drop_unmeasured", lambda *arguments: None)
    outcome = cli("doctor", "--phantom", "tiny")
    assert outcome.status == 1
    assert "DISAGREES" in outcome.out


def test_work_that_moved_to_the_cpu_is_not_called_a_check(cli, machine):
    machine.devices, machine.capacity = 1, 10**5
    outcome = cli("doctor", "--phantom", "tiny")
    assert outcome.status == 1
    assert "NOT CHECKED" in outcome.out
    assert "agrees" not in outcome.out


def test_a_gpu_that_fails_its_probe_is_named(cli, machine):
    machine.capacity = 0
    outcome = cli("doctor")
    assert outcome.status == 1
    assert outcome.out.count("UNUSABLE") == 2


def test_an_unknown_phantom_is_refused(cli):
    outcome = cli("doctor", "--phantom", "huge")
    assert (outcome.status, outcome.out) == (2, "")
    assert "no phantom 'huge'" in outcome.err


def test_a_driver_without_a_working_cuda_fails(cli, machine):
    machine.devices = 0
    outcome = cli("doctor")
    assert outcome.status == 1
    assert "UNUSABLE: CUDA finds no device" in outcome.out


def test_the_trial_takes_several_batches(cli, machine, monkeypatch):
    machine.devices, predict = 1, CudaCartesian._predict_batch
    monkeypatch.setattr(CudaCartesian, "_predict_batch", lambda self, x, _: predict(self, x, 0))
    assert "DISAGREES" in cli("doctor", "--phantom", "tiny").out
