import shutil
import subprocess
from dataclasses import replace

import imageio_ffmpeg
import nibabel
import numpy as np
import pydicom
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.transform import Rotation

import emore
from emore.data.geometry import Geometry
from emore.data.result import Reconstruction, Result
from emore.export.dicom import write_dicom
from emore.export.respiratory_plot import draw_respiration, outlier_bars
from emore.view.cine import Cine
from tests.engine.problems import random_gating

SHAPE, MARKER = (2, 3, 9, 8, 7), (6, 2, 5)
VOXEL, CENTRE = (2.0, 3.0, 4.0), (10.0, -20.0, 35.0)
OBLIQUE = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()


def marked_result(directions=OBLIQUE):
    image = np.full(SHAPE, 0.1, np.complex64) * np.arange(1, 4, dtype="f4")[:, None, None, None]
    image[:, :, *MARKER] = 3j
    gating = replace(
        random_gating(np.random.default_rng(0), SHAPE[:2], 500), triggers=np.arange(3) * 0.9
    )
    made = {
        name: Reconstruction(image=image * factor, outlier_weight=np.zeros(500, np.float32))
        for name, factor in (("emore", 1), ("cs", 0.5))
    }
    geometry = Geometry(VOXEL, tuple(map(tuple, directions.tolist())), CENTRE, "HFS")
    return Result(reconstructions=made, geometry=geometry, gating=gating)


def marker_position(directions):
    return CENTRE + ((np.subtract(MARKER, (4, 4, 3)) * VOXEL)[:, None] * directions).sum(axis=0)


@pytest.fixture
def saved(tmp_path):
    marked_result().save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


@pytest.mark.parametrize("directions", [OBLIQUE, OBLIQUE * [[1], [1], [-1]]], ids=["right", "left"])
def test_a_marker_keeps_its_place_in_the_patient(cli, tmp_path, directions):
    marked_result(directions).save(tmp_path / "r.h5")
    expected = marker_position(directions)

    assert cli("export", tmp_path / "r.h5", "-o", tmp_path / "a.nii.gz").status == 0
    nifti = nibabel.load(tmp_path / "a.nii.gz")
    voxel = np.unravel_index(nifti.get_fdata()[..., 0, 0].argmax(), nifti.shape[:3])
    for affine in (nifti.get_qform(), nifti.get_sform()):
        np.testing.assert_allclose((affine @ [*voxel, 1])[:3], expected * [-1, -1, 1], atol=1e-3)
    assert nifti.header.get_zooms()[3] == pytest.approx(0.3)

    cli("export", tmp_path / "r.h5", "-o", tmp_path / "d", "--format", "dicom", "--method", "emore")
    frames = [pydicom.dcmread(path) for path in (tmp_path / "d").rglob("*.dcm")]
    best = max(frames, key=lambda frame: frame.pixel_array.max())
    row, column = np.unravel_index(best.pixel_array.argmax(), best.pixel_array.shape)
    along_row, along_column = np.reshape(best.ImageOrientationPatient, (2, 3))
    offset = column * best.PixelSpacing[1] * along_row + row * best.PixelSpacing[0] * along_column
    np.testing.assert_allclose(best.ImagePositionPatient + offset, expected, atol=1e-3)


def test_dicom_series(cli, saved, tmp_path):
    cli("export", saved, "-o", tmp_path / "d", "--format", "dicom")
    frames = [pydicom.dcmread(path) for path in (tmp_path / "d").rglob("*.dcm")]
    assert len({frame.SOPInstanceUID for frame in frames}) == 2 * 2 * 3 * 7
    assert len({frame.SeriesInstanceUID for frame in frames}) == 4
    assert {float(frame.TriggerTime) for frame in frames} == {0, 300, 600}
    assert {(f.ImageType[0], f.SeriesDescription[:8], str(f.PatientName)) for f in frames} == {
        ("DERIVED", "RESEARCH", "Anonymous^")
    }
    assert "already exists" in cli("export", saved, "-o", tmp_path / "d", "--format", "dicom").err


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("identity", [{}, {"PatientName": "Müller^Zoë", "PatientBirthDate": "x"}])
def test_dciodvfy_finds_no_error(tmp_path, identity):
    rounded = np.round(OBLIQUE, 3)
    write_dicom(tmp_path / "d", {"emore": Cine.of(marked_result(rounded), "emore")}, identity)
    path = next((tmp_path / "d").rglob("*.dcm"))
    report = subprocess.run(["dciodvfy", path], capture_output=True).stderr.decode(errors="replace")
    assert "MRImage" in report
    assert "Error" not in report
    assert pydicom.dcmread(path).PatientName == identity.get("PatientName", "Anonymous^")


def test_one_respiratory_bin_is_a_4d_nifti(cli, saved, tmp_path):
    assert cli("export", saved, "-o", tmp_path / "a.nii", "--respiratory-bin", 1).status == 0
    expected = np.abs(marked_result()["emore"].image[1]).transpose(1, 2, 3, 0)
    np.testing.assert_array_equal(nibabel.load(tmp_path / "a.nii").get_fdata(), expected)
    assert cli("export", saved, "-o", tmp_path / "b.nii", "--respiratory-bin", 9).status == 2

    made = marked_result()["emore"]
    single = replace(made, image=made.image[1:2])
    replace(marked_result(), reconstructions={"emore": single}).save(tmp_path / "single.h5")
    assert cli("export", tmp_path / "single.h5", "-o", tmp_path / "c.nii").status == 0
    np.testing.assert_array_equal(nibabel.load(tmp_path / "c.nii").get_fdata(), expected)


def test_unknown_geometry_is_not_invented(cli, tmp_path):
    replace(marked_result(), geometry=Geometry()).save(path := tmp_path / "r.h5")
    assert "orientation is unknown" in cli("export", path, "-o", tmp_path / "a.nii").err
    header = nibabel.load(tmp_path / "a.nii").header
    assert (header["qform_code"], header["sform_code"], header.get_xyzt_units()[0]) == (
        0,
        0,
        "unknown",
    )
    dicom = ["export", path, "-o", tmp_path / "d", "--format", "dicom"]
    assert "voxel size" in cli(*dicom).err
    assert cli(*dicom, "--voxel-mm", 1, 2, 3).status == 0
    assert "orientation unknown" in pydicom.dcmread(next(tmp_path.rglob("*.dcm"))).SeriesDescription


def test_mat_and_cfl_keep_the_complex_values(cli, saved, tmp_path):
    image = marked_result()["cs"].image
    cli("export", saved, "-o", tmp_path / "a.mat")
    np.testing.assert_array_equal(emore.read_result(tmp_path / "a.mat")["cs"].image, image)
    cli("export", saved, "-o", tmp_path / "a.b.cfl", "--method", "cs")
    shape = [int(word) for word in (tmp_path / "a.b.hdr").read_text().splitlines()[1].split()]
    values = np.fromfile(tmp_path / "a.b.cfl", "<c8").reshape(shape, order="F")
    assert shape[10:12] == [3, 2]
    np.testing.assert_array_equal(values.squeeze(), image.transpose(2, 3, 4, 1, 0))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_videos_show_the_methods_side_by_side_at_the_heart_rate(cli, saved, tmp_path):
    cli("export", saved, "-o", tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 300)
        left, right = np.hsplit(np.array(gif.convert("L"), float), 2)
        assert left.mean() > 1.5 * right.mean() > 0
    cli("export", saved, "-o", tmp_path / "a.mp4")
    frames, seconds = imageio_ffmpeg.count_frames_and_secs(str(tmp_path / "a.mp4"))
    assert frames == 18
    assert seconds == pytest.approx(5.4, abs=0.4)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_figures(cli, saved, tmp_path, suffix, start):
    assert cli("export", saved, "-o", tmp_path / f"a.{suffix}").status == 0
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "a.xyz"], "names no format"),
        (["-o", "a.jpg", "--format", "figure"], "end the name in"),
        (["-o", "a.nii", "--method", "emore-plus"], "no emore-plus image"),
        (["-o", "a.nii", "--method", "emore", "--method", "cs"], "one method at a time"),
        (["-o", "a.gif", "--respiratory-bin", 2], "from 0 to 1"),
    ],
)
def test_bad_requests_are_explained(cli, saved, monkeypatch, flags, message):
    monkeypatch.chdir(saved.parent)
    outcome = cli("export", saved, *flags)
    assert (outcome.status, list(saved.parent.iterdir())) == (2, [saved])
    assert message in outcome.err


def test_aggregated_bars_keep_the_share_and_a_lone_outlier():
    times, weights = np.arange(100_000) * 0.003, np.zeros(100_000, np.float32)
    weights[20_000:30_000], weights[77_777], weights[::10] = 1, 1, np.nan
    edges, mean, highest = outlier_bars(times, weights, (0, 300))
    assert len(mean) <= 900
    assert mean.mean() == pytest.approx(100 * np.nanmean(weights), rel=0.01)
    assert highest[np.searchsorted(edges, times[77_777]) - 1] == 100
    assert len(outlier_bars(times, weights, (0.001, 0.299))[1]) == 90


def test_the_breathing_trace_has_its_own_lane_and_axis():
    gating, none = marked_result().gating, np.empty((0, 2))
    trace = replace(gating.respiratory, times=gating.times, values=np.sin(gating.times))
    axes = Figure().subplots()
    draw_respiration(
        axes, replace(gating, respiratory=trace), np.ones(500), motion=none, episodes=none
    )
    (line,), (side,) = axes.lines, axes.child_axes
    assert line.get_ydata().min() > max(axes.get_yticks()) == 100
    assert (axes.get_ylabel(), side.get_ylabel()) == ("Rejected, %", "Breathing")
