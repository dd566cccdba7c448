import re
import shutil
import subprocess
from dataclasses import replace

import h5py
import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

from emore import InputError, Params, read_scan
from emore.io.mrd.read import scan_groups
from emore.io.raw.samples import Layout, StoredReadouts, read_noise
from emore.io.read import parse_scan
from emore.preprocess.survey import survey_scan
from emore.trajectories.cartesian.grid import Grid
from tests.io.scans import (
    AXES,
    assert_same_scan,
    mrd_parts,
    random_samples,
    samples_of,
    small_scan,
    write_mrd,
    written,
)

SCAN = small_scan(count=60)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


def noise_acquisition(coils, dwell_us=2.5, seed=101):
    acquisition = ismrmrd.Acquisition.from_array(random_samples((coils, 64), seed))
    acquisition.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    acquisition.sample_time_us = dwell_us
    return acquisition


@pytest.mark.parametrize("group", ["2019-05-09 15:16:46", "study/series 3"])
def test_a_group_of_any_name_is_found(path, group):
    assert_same_scan(read_scan(write_mrd(path, *mrd_parts(SCAN), group)), SCAN)


def test_several_scans_are_offered_as_a_choice(path):
    other = small_scan(count=55)
    write_mrd(path, *mrd_parts(SCAN), "rest")
    write_mrd(path, *mrd_parts(other), "stress")
    assert scan_groups(path) == ["rest", "stress"]
    with pytest.raises(InputError, match=r"'rest', 'stress'.*--group"):
        read_scan(path)
    with pytest.raises(InputError, match=r"no group 'dataset'.*'rest', 'stress'"):
        read_scan(path, group="dataset")
    assert_same_scan(read_scan(path, group="/stress"), other)


def test_noise_is_found_in_an_adjustment_group(path):
    header, adjustment = mrd_parts(small_scan(count=10, coils=2))
    header.measurementInformation.protocolName = "AdjCoilSens"
    noise = [noise_acquisition(2), noise_acquisition(3)]
    write_mrd(path, header, noise + adjustment, "dataset")
    found = read_scan(write_mrd(path, *mrd_parts(SCAN), "dataset_1"))
    assert_same_scan(found, SCAN)
    np.testing.assert_array_equal(found.noise, noise[1].data)


def test_noise_in_its_own_file_is_asked_for_and_scaled_by_dwell_time(path, tmp_path):
    header, acquisitions = mrd_parts(SCAN)
    header.measurementInformation.measurementDependency = [
        xsd.measurementDependencyType(dependencyType="Noise", measurementID="7")
    ]
    write_mrd(path, header, acquisitions)
    assert "--noise" in read_scan(path).warnings[0]

    slow = noise_acquisition(3, dwell_us=10.0)
    noise = write_mrd(tmp_path / "noise.h5", "<ismrmrdHeader><encoding/></ismrmrdHeader>", [slow])
    found = read_scan(path, noise=noise)
    np.testing.assert_allclose(found.noise, 2 * slow.data)
    assert found.warnings == ()
    with pytest.raises(InputError, match="a noise scan and no imaging"):
        read_scan(noise)
    with pytest.raises(InputError, match="no noise scan with this scan's 3 coils"):
        read_scan(path, noise=write_mrd(tmp_path / "other.h5", header, [noise_acquisition(2)]))


@pytest.mark.parametrize(("dwell_us", "doubted"), [(40.0, False), (2.5, True)])
def test_sigma_is_right_whatever_the_noise_scans_bandwidth_claims(path, dwell_us, doubted):
    header, acquisitions = mrd_parts(small_scan(count=200))
    noise = [noise_acquisition(3, dwell_us, seed) for seed in range(101, 105)]
    for acquisition in noise:
        acquisition.data[:] /= 4
    survey = survey_scan(read_scan(write_mrd(path, header, noise + acquisitions)))
    assert survey.sigma == pytest.approx(np.sqrt(2), rel=0.1)
    assert bool(survey.noise.warnings) == doubted


@pytest.mark.parametrize(
    "age",
    [
        lambda xml: xml.replace("<encoding>", "<vendorExtra>1</vendorExtra><encoding>"),
        lambda xml: re.sub(r"(?s)<experimentalConditions>.*</experimentalConditions>", "", xml),
        lambda xml: re.sub(r"(?s)<encodingLimits>.*</encodingLimits>", "", xml),
        lambda xml: re.sub(r' xmlns="[^"]*"', "", xml).replace("cartesian", " Cartesian "),
        lambda xml: xml.replace("<y>8</y>", "<y>8.000000</y>"),
        lambda xml: xml.replace("emore-napari", "Universität").encode("latin-1"),
    ],
)
def test_headers_that_the_schema_refuses_are_read(path, age):
    header, acquisitions = mrd_parts(SCAN)
    xml = xsd.ToXML(header)
    assert age(xml) != xml
    found = read_scan(write_mrd(path, age(xml), acquisitions))
    assert_same_scan(found, SCAN)
    assert found.geometry.voxel_mm == SCAN.geometry.voxel_mm


def test_xml_entities_are_not_expanded(path):
    xml = '<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader>&b;</ismrmrdHeader>'
    with pytest.raises(InputError, match="entities"):
        read_scan(write_mrd(path, xml, mrd_parts(SCAN)[1]))


def test_a_larger_recon_space_changes_nothing(path):
    header, acquisitions = mrd_parts(SCAN)
    header.encoding[0].reconSpace.matrixSize = xsd.matrixSizeType(x=64, y=32, z=12)
    header.encoding[0].reconSpace.fieldOfView_mm.x *= 1.5
    found = read_scan(write_mrd(path, header, acquisitions))
    assert (found.shape, found.oversampling) == (SCAN.shape, 1)
    assert found.geometry.voxel_mm == SCAN.geometry.voxel_mm


@pytest.mark.parametrize("stated_centre", [2, 4, 1])
def test_partial_fourier_with_a_right_or_wrong_centre(path, stated_centre):
    scan = replace(SCAN, ky=np.maximum(SCAN.ky, 2))
    header, acquisitions = mrd_parts(scan)
    for acquisition in acquisitions:
        acquisition.idx.kspace_encode_step_1 -= 2
    header.encoding[0].encodingLimits.kspace_encoding_step_1.center = stated_centre
    found = read_scan(write_mrd(path, header, acquisitions))
    assert np.array_equal(found.ky, scan.ky) == (stated_centre == 2)
    assert any("probably wrong" in text for text in found.warnings) == (stated_centre == 1)
    override = Params(kspace_centre=(int(found.ky[0]), 3))
    np.testing.assert_array_equal(Grid.of(found, override).locations, scan.ky * 6 + scan.kz)


def test_lines_beyond_the_matrix(path, tmp_path):
    header, acquisitions = mrd_parts(SCAN)
    header.encoding[0].encodedSpace.matrixSize.y = 7
    found = read_scan(write_mrd(path, header, acquisitions))
    assert_same_scan(found, SCAN)
    assert "8 were acquired" in found.warnings[0]
    acquisitions[7].idx.kspace_encode_step_1 = 300
    with pytest.raises(InputError, match="outside the matrix"):
        read_scan(write_mrd(tmp_path / "stray.h5", header, acquisitions))


def test_flags_are_honoured_and_repeats_are_kept(path):
    header, acquisitions = mrd_parts(SCAN)
    kinds = ["NAVIGATION_DATA", "DUMMYSCAN_DATA", "PARALLEL_CALIBRATION", "PHASECORR_DATA"]
    kinds += ["RTFEEDBACK_DATA", "HPFEEDBACK_DATA", "SURFACECOILCORRECTIONSCAN_DATA"]
    for acquisition, kind in zip(acquisitions[1:], kinds, strict=False):
        acquisition.set_flag(getattr(ismrmrd, f"ACQ_IS_{kind}"))
    acquisitions[1].resize(40, 1)
    acquisitions[1].idx.kspace_encode_step_1 = 999
    acquisitions[1].acquisition_time_stamp = 0
    acquisitions[8].encoding_space_ref = 1
    acquisitions[9].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    acquisitions[9].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    for row, acquisition in enumerate(acquisitions):
        acquisition.idx.average, acquisition.idx.repetition = row % 2, row // 20
    acquisitions.insert(30, noise_acquisition(3))
    found = read_scan(write_mrd(path, header, acquisitions))
    assert np.flatnonzero(~found.usable).tolist() == list(range(1, 9))
    np.testing.assert_array_equal(samples_of(found)[2:], SCAN.readouts[2:])
    np.testing.assert_allclose(found.times, SCAN.times, atol=1e-6)
    assert found.warnings == ()


def test_reversed_readouts_and_discarded_samples(path):
    header, acquisitions = mrd_parts(SCAN)
    for acquisition in acquisitions:
        padded = np.pad(acquisition.data, ((0, 0), (3, 1)), constant_values=99)
        acquisition.resize(20, 3)
        acquisition.data[:] = padded[:, ::-1]
        acquisition.set_flag(ismrmrd.ACQ_IS_REVERSE)
        acquisition.discard_pre, acquisition.discard_post, acquisition.center_sample = 1, 3, 11
    assert_same_scan(read_scan(write_mrd(path, header, acquisitions)), SCAN)


def test_an_imaging_readout_of_another_form_is_left_out_with_a_warning(path):
    header, acquisitions = mrd_parts(SCAN)
    acquisitions[0].resize(16, 2)
    found = read_scan(write_mrd(path, header, acquisitions))
    assert np.flatnonzero(~found.usable).tolist() == [0]
    assert "1 imaging readouts differ" in found.warnings[0]


def test_echoes_and_slabs_are_not_mixed(path):
    header, acquisitions = mrd_parts(SCAN)
    odd = np.arange(len(acquisitions)) % 2 == 1
    for acquisition in acquisitions[1::2]:
        acquisition.idx.contrast = 1
    found = read_scan(write_mrd(path, header, acquisitions))
    assert "2 echoes" in found.warnings[0]
    np.testing.assert_array_equal(found.usable, ~odd)

    for acquisition in acquisitions[1::2]:
        acquisition.idx.contrast, acquisition.idx.slice = 0, 1
    slabs = write_mrd(path.with_name("slabs.h5"), header, acquisitions)
    with pytest.raises(InputError, match=r"2 slabs.*--slice"):
        read_scan(slabs)
    np.testing.assert_array_equal(read_scan(slabs, slice=1).usable, odd)


def test_spirals_are_declined(path):
    header, acquisitions = mrd_parts(SCAN)
    header.encoding[0].trajectory = xsd.trajectoryType.SPIRAL
    header.encoding[0].encodedSpace.matrixSize.y = 50_000
    with pytest.raises(InputError, match=r"trajectory is spiral.*Cartesian"):
        read_scan(write_mrd(path, header, acquisitions))


def test_a_converted_siemens_scan_has_the_orientation_of_its_twix(path, tmp_path):
    header, acquisitions = mrd_parts(SCAN)
    header.acquisitionSystemInformation.systemVendor = "SIEMENS"
    for acquisition in acquisitions:
        acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir = map(tuple, -AXES)
    found = read_scan(write_mrd(path, header, acquisitions)).geometry
    twix = read_scan(written(tmp_path, "twix-vd", SCAN)).geometry
    np.testing.assert_allclose(found.directions, twix.directions, atol=1e-6)


@pytest.mark.parametrize(
    "storage", [{}, {"chunks": (7,)}, {"chunks": (7,), "compression": "gzip", "shuffle": True}]
)
def test_repacked_files_are_read(path, tmp_path, storage):
    with (
        h5py.File(written(tmp_path, "ismrmrd", SCAN)) as original,
        h5py.File(path, "w", userblock_size=512, libver="latest") as file,
    ):
        file["scan/xml"] = np.bytes_(original["dataset/xml"][0])
        file.create_dataset("scan/data", data=original["dataset/data"][:], **storage)
    assert_same_scan(read_scan(path), SCAN)


def test_identifiers_are_only_in_identity(path, cli):
    header, acquisitions = mrd_parts(SCAN)
    header.subjectInformation = xsd.subjectInformationType(
        patientName="Secret^Name", patientID="Secret7", patientBirthdate="1961-02-03"
    )
    found = read_scan(write_mrd(path, header, acquisitions))
    assert found.identity == {
        "PatientName": "Secret^Name",
        "PatientID": "Secret7",
        "PatientBirthDate": "19610203",
    }
    assert not re.search("Secret|1961", f"{found!r} {parse_scan(path)!r} {cli('info', path)}")


def test_an_image_only_file_is_declined(path):
    with ismrmrd.Dataset(path) as dataset:
        dataset.append_image("image_0", ismrmrd.Image.from_array(np.ones((4, 4), np.float32)))
    with pytest.raises(InputError, match="only images"):
        read_scan(path)


def test_the_public_image_file_is_declined(public_data):
    with pytest.raises(InputError, match="only images"):
        read_scan(public_data / "ismrmrd" / "ismrmrdviewer_image.h5")


@pytest.mark.parametrize("options", [["-C"], ["-r", "2", "-a", "2", "-w", "8", "-k"]])
def test_files_of_the_c_library_are_parsed_and_declined(path, options):
    tool = shutil.which("ismrmrd_generate_cartesian_shepp_logan")
    if tool is None:
        pytest.skip("ismrmrd-tools is not installed")
    subprocess.run([tool, "-m", "32", "-c", "3", "-o", path, *options], check=True, timeout=60)
    with ismrmrd.File(str(path), "r") as file:
        theirs = file["dataset"].acquisitions[:]
    noise = [item.data for item in theirs if item.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
    parsed = parse_scan(path)
    ours = StoredReadouts(parsed.acquisitions, Layout.of(parsed.imaging, parsed.protocol.matrix[0]))
    np.testing.assert_array_equal(ours[:], [item.data for item in theirs[len(noise) :]])
    if noise:
        np.testing.assert_array_equal(read_noise(parsed.acquisitions, 3, 5.0), np.hstack(noise))
    with pytest.raises(InputError, match="2D scan of 32 lines, with no self-gating"):
        read_scan(path)
