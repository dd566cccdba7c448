from dataclasses import replace

import numpy as np
import pytest

from emore import Params, Result
from emore.data.result import Iteration, Reconstruction
from emore.io.mat.write import write_mat
from tests.io.scans import OBLIQUE, WRITERS, random_samples, small_scan, written

SCAN = small_scan(count=600)


def facts(outcome):
    return {
        label: value.strip()
        for label, value in (line.split(":", 1) for line in outcome.out.splitlines())
    }


@pytest.mark.parametrize("name", WRITERS)
def test_a_usable_scan_is_described(cli, tmp_path, name):
    outcome = cli("info", written(tmp_path, name, SCAN))
    shown = facts(outcome)
    assert (outcome.status, outcome.err) == (0, "")
    assert (shown["Readouts"], shown["Coils"], shown["Matrix"]) == ("600", "3", "16 x 8 x 6")
    assert (shown["TR"], shown["Voxel size"]) == ("3.7 ms", "2 x 2.5 x 3 mm")
    assert float(shown["Noise level"]) == pytest.approx(2**0.5, rel=0.1)
    assert shown["Self-gating"] == "120 lines, one in 5, at (ky, kz) = (4, 3), the centre"
    assert shown["Verdict"] == "can be reconstructed"


def test_orientation_and_a_doubtful_centre_are_put_in_words(cli, tmp_path):
    geometry = replace(OBLIQUE, directions=((0, 0, -1), (1, 0, 0), (0, -1, 0)))
    scan = replace(SCAN, geometry=geometry, ky=(SCAN.ky + 1) % 8)
    shown = facts(cli("info", written(tmp_path, "ismrmrd", scan)))
    assert shown["Orientation"] == "x to feet, y to left, z to anterior"
    assert shown["Self-gating"].endswith("(5, 3), but the file's centre is (4, 3)")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"ky": np.arange(600) % 8, "kz": np.random.default_rng(100).integers(6, size=600)},
            "self-gating",
        ),
        ({"kz": np.zeros(600, int), "phase_matrix": (8, 1)}, "2D"),
        ({"readouts": np.where(np.arange(600)[:, None, None] == 7, np.nan, SCAN.readouts)}, "NaN"),
    ],
)
def test_an_unusable_scan_is_described_and_then_declined(cli, tmp_path, changes, reason):
    path = written(tmp_path, "twix-vd", replace(SCAN, **changes))
    outcome = cli("info", path)
    assert outcome.status == 2
    assert facts(outcome)["Stored as"] == "16 samples x 3 coils"
    assert facts(outcome)["Verdict"] == "cannot be reconstructed"
    assert outcome.err.startswith(f"Error: {path}: ")
    assert reason in outcome.err.removeprefix(f"Error: {path}")
    assert outcome.err.count("\n") == 1


def test_results_are_described(cli, tmp_path):
    image = random_samples((2, 3, 4, 5, 6))
    made = Reconstruction(
        image=image, outlier_weight=np.zeros(9), history=(Iteration(7, 1e-4, 0.125, 1.0),)
    )
    Result(reconstructions={"emore": made}, params=Params(tau=4)).save(tmp_path / "ours")
    write_mat(tmp_path / "theirs", {"x_cs": image.transpose(2, 3, 4, 1, 0)})
    ours, theirs = cli("info", tmp_path / "ours"), cli("info", tmp_path / "theirs")
    size = "4 x 5 x 6 voxels, 3 cardiac x 2 respiratory bins"
    assert (ours.status, theirs.status) == (0, 0)
    assert facts(ours)["EMORe"] == f"{size}; 7 iterations, 12.5% rejected"
    assert facts(ours)["Parameters"] == "tau = 4.0"
    assert (facts(theirs)["CS"], facts(theirs)["Voxel size"]) == (size, "unknown")


def test_an_unknown_file_gets_one_message(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("nothing")
    outcome = cli("info", tmp_path / "notes.txt")
    assert (outcome.status, outcome.out) == (2, "")
    assert "notes.txt: this file is of no known format" in outcome.err
