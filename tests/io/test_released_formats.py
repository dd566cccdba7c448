"""Files written by released versions must keep opening. Never regenerate them."""

import shutil
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest

import emore
from emore import InputError, Params
from emore.data.params import CORRECTIONS_OFF
from emore.io.params_file import read_params
from emore.io.scan_file import read_truth
from emore.workflows.checkpoint import load_checkpoint
from emore.workflows.cohort.plans import read_sweep
from emore.workflows.replay import replay
from tests.phantoms import tiny

DATA = Path(__file__).parents[1] / "data"
SAMPLES = Path(__file__).parents[2] / "sample_data"


def test_scan_version_1():
    scan, truth = emore.read_scan(DATA / "scan-v1.h5"), read_truth(DATA / "scan-v1.h5")
    assert (scan.count, scan.coils, scan.shape) == (1200, 2, (8, 6, 6))
    assert scan.repetition_time == pytest.approx(0.01)
    assert (scan.measured.sum(), scan.geometry.patient_position) == (6, "HFS")
    assert truth.image.shape == (4, 20, 8, 6, 6)


def test_scan_version_2():
    scan = emore.read_scan(DATA / "scan-v2.h5")
    assert (scan.count, scan.coils, scan.shape, scan.oversampling) == (200, 2, (6, 5, 6), 2)
    np.testing.assert_allclose(scan.trajectory, emore.phyllotaxis(20, 10, 12), atol=1e-6)


def test_result_version_1():
    result = emore.read_result(DATA / "result-v1.h5")
    assert result.methods == ("emore", "cs", "emore-plus")
    assert result["emore"].image.shape == (2, 3, 8, 6, 6)
    assert result["emore"].weights.shape == (1200, 6)
    assert [item.params.tau for item in result["emore"].settings] == [3, 4]
    assert result.scan_checksum == emore.read_scan(DATA / "scan-v1.h5").checksum
    assert result["emore-plus"].gating.shape == result.gating.shape == (2, 3)


def test_a_result_from_before_the_corrections_replays_without_them():
    result = emore.read_result(DATA / "result-v1.h5")
    assert not any(getattr(result.params, name) for name in (*CORRECTIONS_OFF, "noise_in_crop"))
    again = replay(emore.read_scan(DATA / "scan-v1.h5"), result, device="cpu")
    for method in result.methods:
        difference = np.linalg.norm(again[method].image - result[method].image)
        assert difference < 0.01 * np.linalg.norm(result[method].image)


def test_checkpoint_version_1():
    scan = emore.read_scan(DATA / "scan-v1.h5")
    run = load_checkpoint(DATA / "run-v1.checkpoint", scan)
    assert run.started == ("emore",)
    list(run)
    resumed, whole = (
        r["emore"].image for r in (run.result(), emore.reconstruct(scan, run.params, "emore"))
    )
    assert np.linalg.norm(resumed - whole) < 0.02 * np.linalg.norm(whole)


def test_parameters_version_1():
    assert read_params(DATA / "params-v1.toml").tau == 4
    assert read_params(DATA / "params-v1.toml").exclude == ((1, 2),)


def test_sweep_version_1():
    sweep = read_sweep(DATA / "sweep-v1")
    assert sweep.grid == {"tau": [2, 4]}
    assert sweep.metrics[0]["emore"]["iterations"] == 2


@pytest.mark.parametrize(
    ("name", "read"), [("scan-v1.h5", emore.read_scan), ("result-v1.h5", emore.read_result)]
)
def test_a_newer_version_is_refused(tmp_path, name, read):
    with h5py.File(shutil.copy(DATA / name, tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Update emore-napari"):
        read(tmp_path / name)


def assert_same(first, second):
    if isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second)
    elif isinstance(first, dict):
        assert_same(tuple(first.items()), tuple(second.items()))
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    elif hasattr(first, "__dataclass_fields__"):
        for field in fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    else:
        assert first == second


def test_a_result_reopens_whole(tmp_path):
    result = emore.reconstruct(tiny().scan, Params(max_iterations=1), ["emore-plus", "cs"])
    result.save(tmp_path / "result.h5")
    assert_same(result, emore.read_result(tmp_path / "result.h5"))
    with pytest.raises(InputError, match="already exists"):
        result.save(tmp_path / "result.h5")


def test_the_sample_data_work_together(cli, tmp_path):
    files = ["--params", SAMPLES / "quick.toml", "--triggers", SAMPLES / "triggers.csv"]
    files += ["--respiration", SAMPLES / "respiration.csv"]
    assert cli("recon", SAMPLES / "phantom.h5", "-o", tmp_path / "result.h5", *files).status == 0
    assert emore.read_result(tmp_path / "result.h5").gating.respiratory.component == -1
