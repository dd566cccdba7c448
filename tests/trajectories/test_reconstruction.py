"""Radial scans from the simulator and from BART, through every stage."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import InputError, Params, Scan
from emore.analysis.metrics.truth import gating_accuracy
from emore.phantom.radial import delays_of
from emore.phantom.spec import ORDINARY_SCANNER, PhantomSpec
from emore.utils.arrays import to_image
from emore.workflows.checkpoint import load_checkpoint, save_checkpoint
from emore.workflows.replay import replay
from emore.workflows.steps import survey_scan
from tests.phantoms import tiny_radial

FEW_BINS = Params(cardiac_bins=3, respiratory_bins=2, initial_iterations=3, max_iterations=2)


def image_of(scan, method="cs", **changes):
    result = emore.reconstruct(scan, FEW_BINS.updated(**changes), method, device="cpu")
    return np.abs(result[method].image), result[method].outlier_weight


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_phyllotaxis_follows_its_definition():
    points = emore.phyllotaxis(5, 4, 8)
    np.testing.assert_allclose(points[8], np.outer(np.arange(-4, 4) / 8, (0, 0, 1)), atol=1e-7)
    # Interleave 2, segment 3.
    polar, azimuth = np.pi / 2 * np.sqrt(13 / 15), np.radians(13 * 137.508)
    towards = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    np.testing.assert_allclose(points[11, 0], -0.5 * np.array(towards), atol=1e-4)


@pytest.mark.parametrize("trajectory", ["phyllotaxis", "stack-of-stars"])
def test_delays_and_the_outer_thorax_are_corrected(trajectory):
    phantom = tiny_radial(trajectory=trajectory)
    true = delays_of(PhantomSpec.preset("radial", seed=100, gradient_delay=1.0))
    axes = 3 if trajectory == "phyllotaxis" else 2
    found = survey_scan(phantom.scan).check.delays
    np.testing.assert_allclose(found[:axes, :axes], true[:axes, :axes], atol=0.04)
    errors = [
        error(
            image_of(phantom.scan, **off)[0].mean(axis=(0, 1)),
            phantom.truth.image.mean(axis=(0, 1)),
        )
        for off in ({}, {"correct_delays": False}, {"correct_outside": False})
    ]
    assert errors[0] < 0.07
    assert min(errors[1:]) > 1.15 * errors[0]


def test_nothing_is_corrected_where_nothing_is_wrong():
    scan = tiny_radial(gradient_delay=0.0, coverage=1.3).scan
    on, off = (
        emore.prepare_scan(scan, Params(correct_delays=switch, correct_outside=switch))
        for switch in (True, False)
    )
    assert on.corrections == on.warnings == ()
    np.testing.assert_array_equal(on.data, off.data)


def test_motion_is_rejected_and_the_centre_is_not():
    phantom = tiny_radial(motion=0.2, shape=(24, 20, 24))
    corrupt, settings = phantom.truth.corrupt, {"initial_iterations": 10, "cardiac_bins": 5}
    clean = replace(phantom.scan, usable=~corrupt | (np.arange(len(corrupt)) % 10 == 0))
    expected = image_of(clean, **settings)[0].mean(axis=(0, 1))
    of_cs = error(image_of(phantom.scan, **settings)[0].mean(axis=(0, 1)), expected)
    for method, preview in (("emore", False), ("emore-plus", False), ("emore", True)):
        image, rejected = image_of(
            phantom.scan, method, preview=preview, max_iterations=6, **settings
        )
        assert np.nanmean(rejected[corrupt]) > 0.7 and np.nanmean(rejected[~corrupt]) < 0.1
        assert preview or error(image.mean(axis=(0, 1)), expected) < 0.7 * of_cs
    # The paper's E-step takes the centre of k-space for motion.
    assert (
        np.nanmean(image_of(phantom.scan, "emore", spoke_tolerance=0, **settings)[1][~corrupt])
        > 0.2
    )


def test_gating_survives_modulation_by_the_previous_spoke():
    phantom = tiny_radial(**{**ORDINARY_SCANNER, "eddy_currents": 0.3}, spikes=0.005)
    expiration_first, near = gating_accuracy(emore.gate_scan(phantom.scan), phantom.truth)
    assert expiration_first and near > 0.95
    prepared = emore.prepare_scan(phantom.scan)
    assert any("Eddy-current" in note for note in prepared.corrections)
    spiked = phantom.truth.corrupt[prepared.rows]
    assert prepared.spiked()[spiked].mean() > 0.7 and not prepared.spiked()[~spiked].any()


def test_checkpoints_and_replay_give_the_same_image(tmp_path):
    scan, path = tiny_radial().scan, tmp_path / "run.checkpoint"
    run = emore.Run(scan, FEW_BINS, "emore", device="cpu")
    next(progress for progress in run if progress.iteration == 1)
    save_checkpoint(run, path)
    resumed = load_checkpoint(path, scan, device="cpu")
    list(run), list(resumed)
    for other in (resumed.result(), replay(scan, run.result(), device="cpu")):
        np.testing.assert_allclose(other["emore"].image, run.result()["emore"].image, atol=1e-5)


def test_a_lower_resolution_keeps_the_field_of_view_and_the_units():
    phantom = tiny_radial()
    result = emore.reconstruct(phantom.scan, FEW_BINS.updated(resolution=0.67), "cs")
    image, truth = np.abs(result["cs"].image), phantom.truth
    np.testing.assert_allclose(
        np.multiply(image.shape[2:], result.geometry.voxel_mm),
        np.multiply(truth.image.shape[2:], truth.geometry.voxel_mm),
    )
    assert image.mean() == pytest.approx(truth.image.mean(), rel=0.1)


def test_a_trajectory_that_does_not_fit_is_named():
    scan = tiny_radial().scan
    with_nan = scan.trajectory.copy()
    with_nan[7, 3] = np.nan
    curved = scan.trajectory.copy()
    curved[:, 9] += 0.1
    for changes, message in (
        ({"trajectory": with_nan}, "readout 7 .* NaN"),
        ({"trajectory": scan.trajectory[1:]}, "trajectory has shape"),
        ({"trajectory": scan.trajectory * 18}, "cycles per voxel"),
        ({"trajectory": curved}, "not straight"),
        ({"matrix": None}, "Give matrix"),
        ({"trajectory": None}, "trajectory and matrix for a radial one"),
    ):
        with pytest.raises(InputError, match=message):
            replace(scan, **changes)
    # As if the trajectory ran through the segments first, and the data through the interleaves.
    order = np.arange(scan.count).reshape(-1, 10)
    order[:, 1:] = order[:, 1:].T.reshape(-1, 9)
    shifted = replace(scan, trajectory=scan.trajectory[order.ravel()])
    with pytest.raises(InputError, match="does not match the data"):
        emore.prepare_scan(shifted)
    with pytest.raises(InputError, match="crop is for Cartesian"):
        emore.prepare_scan(scan, Params(crop=(0.1, 0.1)))


@pytest.mark.skipif(shutil.which("bart") is None, reason="needs BART")
def test_barts_phantom_comes_out_the_right_way_round(tmp_path):
    def bart(command, name):
        subprocess.run(["bart", *command.split(), name], cwd=tmp_path, check=True)
        shape = (tmp_path / f"{name}.hdr").read_text().splitlines()[1].split()
        values = np.fromfile(tmp_path / f"{name}.cfl", np.complex64)
        return values.reshape([*map(int, shape)], order="F").squeeze()

    bart("traj -r -3 -G -x 48 -y 1500", "wide")
    points = bart("scale 0.5 wide", "points").real.T / 24
    readouts = bart("phantom -3 -k -s 4 -t points", "spokes").transpose(1, 2, 0)
    grid = bart("phantom -3 -k -s 4 -x 24", "grid")
    inside = np.linalg.norm(np.indices((24, 24, 24)) - 12, axis=0) <= 12
    expected = np.linalg.norm(to_image(grid * inside[..., None], (0, 1, 2)), axis=3)
    scan = Scan(readouts=readouts, trajectory=points, matrix=(24, 24, 24), times=np.arange(1500.0))
    image = np.abs(emore.reconstruct(scan, Params(still=True))["cs"].image[0, 0]) / np.sqrt(2)
    assert error(image, expected) < 0.08
    mirrored = [np.roll(np.flip(image, axis), 1, axis) for axis in range(3)]
    for wrong in (*mirrored, image.swapaxes(0, 1)):
        assert error(wrong, expected) > 1.1 * error(image, expected)
