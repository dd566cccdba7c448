"""What holds for every format."""

import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import psutil
import pytest

from emore import InputError, read_result, read_scan
from emore.data.geometry import Geometry
from emore.data.result import Reconstruction, Result
from emore.io.read import kind_of
from emore.utils.arrays import to_image
from tests.io.scans import (
    OBLIQUE,
    WRITERS,
    assert_same_scan,
    random_samples,
    samples_of,
    small_scan,
    written,
)

every_format = pytest.mark.parametrize("name", WRITERS)
FOREIGN = [name for name in WRITERS if name != "emore"]


@every_format
@pytest.mark.parametrize("shape", [(16, 8, 6), (15, 7, 5)])
def test_a_scan_comes_back_as_written(tmp_path, name, shape):
    scan = small_scan(shape=shape, noise=random_samples((3, 512), 101))
    path = written(tmp_path, name, scan)
    found = read_scan(str(path))
    assert kind_of(path) == "scan"
    assert_same_scan(found, scan)
    np.testing.assert_array_equal(found.noise, scan.noise)
    np.testing.assert_array_equal(found.readouts[7:9], scan.readouts[7:9])
    np.testing.assert_allclose(found.geometry.affine(shape), OBLIQUE.affine(shape), atol=1e-4)
    assert (found.warnings, found.measured, found.usable) == ((), None, None)


@every_format
@pytest.mark.parametrize("missing", [slice(0, 8), slice(26, 32)])
def test_asymmetric_echo_is_centred_and_oversampling_is_left_in(tmp_path, name, missing):
    measured = np.ones(32, bool)
    measured[missing] = False
    scan = small_scan(shape=(32, 8, 6), measured=measured, oversampling=2.0)
    scan = replace(scan, readouts=scan.readouts * measured)
    found = read_scan(written(tmp_path, name, scan))
    assert_same_scan(found, scan)
    np.testing.assert_array_equal(found.measured, measured)
    assert found.oversampling == 2
    assert found.geometry.voxel_mm == pytest.approx(OBLIQUE.voxel_mm)


@every_format
def test_dummy_readouts_keep_their_place(tmp_path, name):
    scan = small_scan(usable=~np.isin(np.arange(120), (0, 1, 57, 119)))
    found = read_scan(written(tmp_path, name, scan))
    np.testing.assert_array_equal(found.usable, scan.usable)
    np.testing.assert_allclose(found.times, scan.times, atol=1e-6)


@every_format
@pytest.mark.parametrize("lying", ["HFS", "HFP", "FFS", "FFP", "HFDR", "HFDL", "FFDR", "FFDL"])
def test_a_marker_lands_at_its_patient_position(tmp_path, name, lying):
    scan = small_scan(count=60, coils=1, geometry=replace(OBLIQUE, patient_position=lying))
    axes = np.array(OBLIQUE.directions)
    marker = OBLIQUE.centre_mm + np.array([5 * 2.0, -3 * 2.5, 2 * 3.0]) @ axes
    indices = np.stack(np.broadcast_arrays(np.arange(16), scan.ky[:, None], scan.kz[:, None]), -1)
    per_mm = (indices - (8, 4, 3)) / (16 * 2.0, 8 * 2.5, 6 * 3.0) @ axes
    signal = np.exp(-2j * np.pi * per_mm @ (marker - OBLIQUE.centre_mm))
    scan = replace(scan, readouts=signal[:, None].astype(np.complex64))

    found = read_scan(written(tmp_path, name, scan))
    kspace = np.zeros(found.shape, complex)
    kspace[:, found.ky, found.kz] = samples_of(found)[:, 0].T
    brightest = np.unravel_index(np.abs(to_image(kspace, (0, 1, 2))).argmax(), found.shape)
    position = found.geometry.affine(found.shape) @ (*brightest, 1)
    np.testing.assert_allclose(position[:3], marker, atol=1e-3)
    assert found.geometry.patient_position == lying


@pytest.mark.parametrize("name", ["ismrmrd", "mat7", "mat73"])
def test_unknown_geometry_stays_unknown_and_is_mentioned(tmp_path, name):
    found = read_scan(written(tmp_path, name, small_scan(geometry=Geometry())))
    assert found.geometry == Geometry()
    assert "voxel size is unknown" in found.warnings[0]
    assert "left and right are unknown" in found.warnings[1]


@every_format
def test_input_is_left_untouched_and_closed(tmp_path, name):
    path = written(tmp_path, name, small_scan())
    path.chmod(0o444)
    before = (path.read_bytes(), path.stat().st_mtime_ns)
    scan = read_scan(path)
    samples_of(scan)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


@pytest.mark.parametrize("name", ["emore", "ismrmrd", "mat73"])
def test_a_file_open_elsewhere_is_read(tmp_path, name):
    path = written(tmp_path, name, small_scan())
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as other:
        other.stdout.readline()
        assert_same_scan(read_scan(path), small_scan())
    with h5py.File(path, "a"):
        assert_same_scan(read_scan(path), small_scan())


@pytest.mark.parametrize("name", ["ismrmrd", "mat73", "twix-vd"])
def test_a_file_replaced_after_opening_is_not_mixed_in(tmp_path, name):
    path = written(tmp_path, name, small_scan())
    scan = read_scan(path)
    path.unlink()
    written(tmp_path, name, small_scan(count=400))
    with pytest.raises(InputError, match="changed since it was opened"):
        samples_of(scan)


@pytest.mark.parametrize("name", FOREIGN)
def test_a_2d_scan_is_declined_as_such(tmp_path, name):
    scan = small_scan(count=8, ky=np.arange(8), kz=np.zeros(8, int), phase_matrix=(8, 1))
    with pytest.raises(InputError, match=r"2D scan of 8 lines, with no self-gating.*3D Cartesian"):
        read_scan(written(tmp_path, name, scan))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty"),
        (b"time,value\n0,1\n", "no known format"),
        (b"\x80\x04cos\nsystem\n.", "no known format"),
        (bytes(4096), "no known format"),
        (bytes(128) + b"DICM", "DICOM image"),
        (bytes(344) + b"n+1\0", "NIfTI image"),
        (b"PK\x03\x04", "zip archive"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, reason):
    path = tmp_path / "scan.h5"
    path.write_bytes(content)
    assert kind_of(path) == ("result" if "image" in reason else None)
    with pytest.raises(InputError, match=rf"scan\.h5: .*{reason}"):
        read_scan(path)


def test_fastmri_is_named(tmp_path):
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file.update(kspace=random_samples((2, 3, 8, 8)), ismrmrd_header=b"<ismrmrdHeader/>")
    with pytest.raises(InputError, match=r"fastMRI.*free-running"):
        read_scan(tmp_path / "knee.h5")


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_scan(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_result(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        assert kind_of(tmp_path / "pipe") is None


def test_scans_and_results_are_not_mistaken_for_each_other(tmp_path):
    made = Reconstruction(image=random_samples((1, 2, 3, 4, 5)), outlier_weight=np.zeros(3))
    Result(reconstructions={"cs": made}).save(tmp_path / "result")
    assert kind_of(tmp_path / "result") == "result"
    with pytest.raises(InputError, match="a result, not a scan"):
        read_scan(tmp_path / "result")
    with pytest.raises(InputError, match="a scan, not a result"):
        read_result(written(tmp_path, "mat7", small_scan()))


def test_options_that_do_not_apply_are_not_ignored(tmp_path):
    path = written(tmp_path, "mat7", small_scan())
    with pytest.raises(InputError, match="only ISMRMRD files have groups"):
        read_scan(path, group="dataset")
    with pytest.raises(InputError, match="take a noise file"):
        read_scan(path, noise=path)
