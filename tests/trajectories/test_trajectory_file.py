"""A trajectory in a file of its own, and gating where no spoke is repeated."""

import subprocess
from dataclasses import replace
from shutil import which

import numpy as np
import pytest
import scipy.io

import emore
from emore import InputError, Params, read_scan
from emore.analysis.metrics.truth import gating_accuracy
from emore.preprocess.survey import survey_scan
from tests.io.twix_writer import protocol_text, scan_blocks, write_twix
from tests.phantoms import tiny_radial
from tests.trajectories.test_files import start_of

SPOKES = 60


def two_echoes(path):
    """A twix file without a trajectory, whose second echo is half as strong as its first."""
    scan, blocks = start_of(tiny_radial().scan, SPOKES), []
    for row, block in enumerate(scan_blocks(scan)):
        blocks += [replace(block, line=row, contrast=n, data=block.data / 2**n) for n in (0, 1)]
    fields = {"sKSpace.lBaseResolution": 18, "sKSpace.ucTrajectory": 2}
    return scan, write_twix(path, (protocol_text(scan, fields), blocks))


def as_cfl(path, points):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n3 {points.shape[1]} {len(points)} 1 1\n")
    (18 * points).astype("<c8").tofile(path)


WRITERS = {
    "k.npy": np.save,
    "axes first.npy": lambda path, points: np.save(path, 2 * np.pi * points.T.astype(float)),
    "both echoes.npy": lambda path, points: np.save(path, points.repeat(2, axis=0)),
    "k.mat": lambda path, points: scipy.io.savemat(path, {"traj": points.T, "fov": 300}),
    "shots.mat": lambda path, points: scipy.io.savemat(path, {"k": points.reshape(6, 10, -1, 3).T}),
    "k.cfl": as_cfl,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_and_order_gives_the_spokes_of_the_chosen_echo(tmp_path, name):
    scan, path = two_echoes(tmp_path / "a.dat")
    WRITERS[name](tmp_path / name, scan.trajectory)
    found = read_scan(path, trajectory=tmp_path / name, echo=1)
    np.testing.assert_allclose(found.trajectory[found.usable], scan.trajectory, atol=1e-5)
    np.testing.assert_array_equal(found.readouts[:][found.usable], scan.readouts / 2)
    assert len(found.overrides["trajectory"]) == 64


@pytest.mark.skipif(which("bart") is None, reason="needs BART")
def test_a_trajectory_that_bart_wrote(tmp_path):
    subprocess.run(
        ["bart", "traj", "-r", "-3", "-x36", f"-y{SPOKES}", "k"], cwd=tmp_path, check=True
    )
    found = read_scan(two_echoes(tmp_path / "a.dat")[1], trajectory=tmp_path / "k")
    assert np.abs(found.spokes.along).max() == pytest.approx(0.5, abs=0.02)
    assert found.spokes.distances.max() < 1e-4


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("k.npy", lambda path, k: np.save(path, k[1:]), "59 rows, but .* echo has 60"),
        ("k.npy", lambda path, k: np.save(path, k[:, 1:]), r"\(60, 35, 3\), but .* 36 samples"),
        ("k.npy", lambda path, k: np.save(path, k * np.nan), "NaN"),
        ("k.npy", lambda path, k: np.save(path, 0 * k), "no trajectory"),
        ("k.npy", lambda path, k: np.save(path, np.array([{}])), "no whole array of numbers"),
        ("k.npy", lambda path, k: path.write_bytes(b"\x93NUMPY\x01\x00"), "no whole array"),
        ("k.txt", lambda path, k: path.write_text("1,2,3"), "not a trajectory"),
        ("k.mat", lambda path, k: scipy.io.savemat(path, {"a": k, "b": k}), r"several .*\(a, b\)"),
        ("k.cfl", lambda path, k: k.tofile(path), "k.hdr: there is no such file"),
        ("k.cfl", lambda path, k: (as_cfl(path, k), path.write_bytes(b"0")), "truncated"),
        ("k.npy", lambda path, k: None, "no such file"),
    ],
)
def test_an_unusable_file_is_named(tmp_path, name, write, message):
    scan, path = two_echoes(tmp_path / "a.dat")
    write(tmp_path / name, scan.trajectory)
    with pytest.raises(InputError, match=message):
        read_scan(path, trajectory=tmp_path / name)


def without_repeats(phantom):
    return replace(phantom.scan, usable=np.arange(phantom.scan.count) % 10 > 0)


@pytest.mark.parametrize("trajectory", ["phyllotaxis", "stack-of-stars"])
def test_the_centre_gates_a_scan_that_repeats_no_spoke(trajectory):
    phantom = tiny_radial(trajectory=trajectory)
    scan = without_repeats(phantom)
    gating = emore.gate_scan(scan)
    expiration_first, within_one_bin = gating_accuracy(gating, phantom.truth)
    assert expiration_first and within_one_bin > 0.95
    np.testing.assert_array_equal(gating.fitted, scan.usable)
    assert gating.warnings == ()
    assert not any("drift" in note or "steady" in note for note in survey_scan(scan).corrections)


def test_a_decaying_signal_is_evened_out():
    phantom = tiny_radial()
    scan = without_repeats(phantom)
    decay = np.exp(-scan.times / 25) * (1 + 1.5 * np.exp(-scan.times / 0.3))
    survey = survey_scan(replace(scan, readouts=scan.readouts * decay[:, None, None].astype("f4")))
    kept = ~survey.left_out
    assert 0.9 < kept.mean() < 0.98
    assert np.std(np.log(np.abs(survey.factors * decay)[kept])) < 0.03
    assert gating_accuracy(survey.gate(Params()), phantom.truth)[1] > 0.9


def test_the_main_job_runs_on_measured_spokes(cli, public_data, tmp_path):
    folder, output = public_data / "radial", tmp_path / "result.h5"
    reading = ("--trajectory", folder / "xenon_lungs_trajectory.npy", "--echo", 1)
    bins = ("--respiratory-bins", 1, "--cardiac-bins", 6, "--resolution", 0.5)
    flags = (*reading, "--matrix", 64, 64, 64, *bins, "--max-iterations", 3)
    assert cli("recon", folder / "xenon_lungs.dat", "-o", output, *flags).status == 0
    result = emore.read_result(output)
    assert 60 / result.gating.mean_rr == pytest.approx(71, abs=1.5)
    assert np.diff(result.gating.triggers).std() < 0.05
    assert {item.step for item in result.evidence if item.applied} == {
        "correct_drift",
        "correct_steady_state",
    }
    for method in result:
        # From left to right: air, a lung, the mediastinum, a lung, air.
        across = np.abs(result[method].image).mean(axis=(0, 1))[10:20, :, 14:19].mean(axis=(0, 2))
        assert min(across[7:13].max(), across[19:25].max()) > 1.3 * across[15:17].min()
        assert across.max() > 2.5 * across[[0, -1]].max()
