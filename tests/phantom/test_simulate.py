from dataclasses import replace

import nibabel
import numpy as np
import pytest

import emore
from emore.io.scan_file import read_truth
from emore.phantom.heart import Heart
from emore.phantom.shapes import Tissue, paint
from emore.preprocess.gating.lines import find_self_gating
from emore.preprocess.survey import survey_scan
from emore.utils.arrays import to_image
from tests.phantoms import tiny


def test_the_samples_of_a_bin_are_the_spectrum_of_its_true_image():
    """Parseval at the centre line is not enough, so every location is filled from one state."""
    phantom = tiny(
        motion=0.0, exact_states=True, snr_db=200, readouts=60_000, shape=(12, 6, 6), fineness=1
    )
    scan, truth = phantom.scan, phantom.truth
    rows = (truth.respiratory_bin == 0) & (truth.cardiac_bin == 7)
    kspace = np.zeros((6, 6, scan.coils, 12), np.complex64)
    kspace[scan.ky[rows], scan.kz[rows]] = scan.readouts[:][rows]
    image = np.linalg.norm(to_image(kspace, (0, 1, 3)), axis=2).transpose(2, 0, 1)
    assert np.linalg.norm(image - truth.image[0, 7]) < 0.1 * np.linalg.norm(image)
    again = kspace[scan.ky[rows], scan.kz[rows]]
    np.testing.assert_allclose(scan.readouts[:][rows], again, atol=1e-4 * np.abs(again).max())


@pytest.mark.parametrize("motion", [0.2, 0.6])
def test_bulk_motion_comes_in_ten_episodes(motion):
    truth = tiny(motion=motion).truth
    assert len(truth.motion_intervals) == 10
    assert truth.corrupt.mean() == pytest.approx(motion, abs=0.005)


def test_the_noise_is_30_db_down():
    phantom, silent = tiny(), tiny(snr_db=200)
    noise = phantom.scan.readouts[:] - silent.scan.readouts[:]
    signal = np.sqrt(np.mean(phantom.truth.image**2) / phantom.scan.coils)
    assert 20 * np.log10(signal / noise.std()) == pytest.approx(30, abs=0.1)


def test_sigma_is_recovered_from_the_readouts():
    phantom = tiny(motion=0.0)
    assert survey_scan(phantom.scan).sigma == pytest.approx(phantom.truth.sigma, rel=0.1)


def test_the_heart_is_on_the_left_and_contracts():
    truth = tiny().truth
    affine = truth.geometry.affine(truth.image.shape[2:])
    left, posterior, head, _ = affine @ [*np.subtract(truth.apex, truth.mitral), 0]
    assert left > 0 > max(posterior, head)
    blood = (truth.image[0][:, truth.heart_mask] ** 2).sum(axis=1)
    assert blood[7] < 0.97 * blood[0]


@pytest.mark.parametrize(
    "scenario", [{"coughs": 5}, {"deep_breaths": 2}, {"shift": 0.3}, {"drift_mm": 10}]
)
def test_scenarios_change_the_data_where_they_say(scenario):
    still, moved = tiny(motion=0.0), tiny(motion=0.0, **scenario)
    lines = find_self_gating(still.scan)
    change = np.abs(moved.scan.readouts[:] - still.scan.readouts[:]).sum(axis=(1, 2))[lines]
    marked = (
        moved.truth.corrupt[lines] if "drift_mm" not in scenario else np.arange(len(change)) > 700
    )
    assert np.median(change[marked]) > 1.5 * np.median(change[~marked])


@pytest.fixture
def generated(tmp_path):
    radius = np.linalg.norm(
        np.moveaxis(np.indices((30, 30, 8)), 0, -1) * [4, 4, 10] - [70, 50, 35], axis=-1
    )
    size = 28 - 8 * np.sin(np.linspace(0, np.pi, 10)) ** 2
    nibabel.save(
        nibabel.Nifti1Image(
            30 + 100 * (radius[..., None] < size).astype("f4"), np.diag([4, 4, 10, 1])
        ),
        tmp_path / "cine.nii.gz",
    )
    time = np.arange(0, 40, 0.04)
    np.savetxt(tmp_path / "breathing.csv", np.c_[time, np.sin(time) ** 4], delimiter=",")
    np.savetxt(tmp_path / "beats.csv", np.arange(60) * 0.75)
    return [tmp_path / name for name in ("cine.nii.gz", "breathing.csv", "beats.csv")]


def simulate_from(cli, output, anatomy, breathing, beats, *flags):
    sources = ["--anatomy", anatomy, "--breathing", breathing, "--beats", beats]
    return cli("simulate", "-o", output, "--preset", "tiny", *sources, *flags)


def test_a_cine_and_recordings_drive_the_simulator(cli, generated, tmp_path):
    assert simulate_from(cli, tmp_path / "a.h5", *generated).status == 0
    truth, scan = read_truth(tmp_path / "a.h5"), emore.read_scan(tmp_path / "a.h5")
    np.testing.assert_allclose(np.diff(truth.beats), 0.75)
    assert np.corrcoef(truth.breathing, np.sin(scan.times) ** 4)[0, 1] > 0.999
    assert (
        truth.image[0].std(axis=0)[truth.heart_mask].max() == truth.image[0].std(axis=0).max() > 0
    )
    assert scan.geometry.directions is None
    too_long = simulate_from(cli, tmp_path / "b.h5", *generated, "--readouts", 20_000)
    assert "recording lasts" in too_long.err
    assert "NIfTI" in simulate_from(cli, tmp_path / "b.h5", generated[1], *generated[1:]).err


def test_the_public_recordings_drive_the_simulator(cli, public_data, tmp_path):
    files = (
        "anatomy/short_axis_cine.nii.gz",
        "physiology/respiration.csv",
        "physiology/beats_sinus.csv",
    )
    assert (
        simulate_from(cli, tmp_path / "a.h5", *(public_data / name for name in files)).status == 0
    )
    assert cli("info", tmp_path / "a.h5").status == 0


@pytest.mark.parametrize("flags", [["a.h5"], ["a.mat"], ["a.mrd"], ["a.h5", "--format", "mat7"]])
def test_every_format_holds_the_same_samples(cli, tmp_path, flags):
    path = tmp_path / flags[0]
    assert cli("simulate", "--preset", "tiny", "--seed", 100, "-o", path, *flags[1:]).status == 0
    np.testing.assert_allclose(
        emore.read_scan(path).readouts[0:500], tiny().scan.readouts[:500], atol=1e-5
    )
    assert "already exists" in cli("simulate", "-o", path).err


def test_a_value_out_of_range_is_refused(cli, tmp_path):
    assert "from 0 to 0.7" in cli("simulate", "-o", tmp_path / "a.h5", "--motion", 20).err


def test_the_drawn_ventricle_has_the_volume_that_the_truth_states():
    heart = Heart.drawn(np.random.default_rng(0))
    volume, origin = np.zeros((160,) * 3, np.float32), heart.at((40, 0, 0)) - 80
    cavity = replace(heart.solids(0.2)[8], tissue=Tissue(1.0))
    paint(volume, np.zeros_like(volume), origin, 1.0, 1.0, [cavity])
    along = (origin + np.moveaxis(np.indices(volume.shape), 0, -1) - heart.mitral) @ heart.axes[0]
    valve = 12 * heart.size * heart.vigour * 0.68
    assert volume[along > valve].sum() == pytest.approx(heart.volume(0.2), rel=0.03)


def test_the_stroke_volume_follows_breathing():
    usual, varying = (
        tiny(motion=0.0, stroke_variation=share).truth.ventricle_ml for share in (0.0, 0.2)
    )
    strokes = np.ptp(varying, axis=1) / np.ptp(usual, axis=1)
    assert 0.78 < strokes[-1] / strokes[0] < 0.88
    np.testing.assert_allclose(varying[:, 0], usual[:, 0], rtol=0.01)
