"""DICOM studies as they leave a scanner: several cines, repeats, gaps and compression."""

import shutil
import subprocess

import numpy as np
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

import emore
from emore import InputError
from emore.view.cine import Cine
from tests.io.dicom_writer import (
    ENCODERS,
    THROUGH,
    expected,
    picture,
    save,
    write_slice,
    write_study,
)


def pixels(path, cine=None):
    return emore.read_result(path, cine)["imported"].image[0].real


def test_a_studys_cines_are_listed_joined_and_chosen(cli, tmp_path):
    study = write_study(tmp_path / "export/patient/study")
    assert [str(cine) for cine in emore.list_cines(tmp_path / "export")] == [
        "4ch … <b>, series 2, 1 axial slice, 6 phases, 67 bpm",
        "cine_sax_b1, series 3 to 5, 3 oblique slices, 6 phases, 67 bpm",
    ]
    for path, cine in ((study, 2), (study, "SAX"), (study / "4/IM1", None)):
        np.testing.assert_array_equal(pixels(path, cine), expected(range(3)))
    assert pixels(study / "1/IM0").shape == (1, 10, 12, 1)
    for cine, message in ((None, "2 cines here.*--cine"), (3, "no cine 3"), ("c", "2 cines fit")):
        with pytest.raises(InputError, match=message):
            emore.read_result(study, cine)

    listing = cli("info", study)
    assert listing.status == 0
    assert "Cine 2:" in listing.out and "Secret" not in listing.out
    assert "10 x 12 x 3 voxels" in cli("info", study, "--cine", 2).out
    assert cli("export", study, "--cine", 2, "-o", tmp_path / "a.nii").status == 0
    np.testing.assert_allclose(pixels(tmp_path / "a.nii"), expected(range(3)))
    with pytest.raises(InputError, match="only DICOM"):
        emore.read_result(tmp_path / "a.nii", 1)


# Each gives a slice's series number and other attributes, from its level of stress and place.
TWO_STACKS = {
    "a series each": lambda level, z: (level, {}),
    "a series per slice": lambda level, z: (10 * level + z, {"SeriesDescription": f"sa_b{z}"}),
    "doses in the name": lambda level, z: (10 * level + z, {"SeriesDescription": f"dobu {level}"}),
    "in turns": lambda level, z: (2 * z + level, {}),
    "planned anew": lambda level, z: (10 * level + z, {"moved": (0, 3 * level)}),
    "one series": lambda level, z: (1, {}),
    "one series, faster": lambda level, z: (1, {"beat": 900 - 370 * level}),
    "by acquisition": lambda level, z: (1, {"InstanceNumber": 1, "AcquisitionNumber": level}),
    "by the clock": lambda level, z: (1, {"InstanceNumber": 1, "AcquisitionTime": f"10{level}000"}),
    "two patients": lambda level, z: (1, {"StudyInstanceUID": f"1.{level}"}),
    "two echoes": lambda level, z: (1, {"EchoNumbers": level + 1}),
}


@pytest.mark.parametrize("kind", TWO_STACKS)
def test_two_stacks_at_the_same_places_stay_two(tmp_path, kind):
    for level, z in np.ndindex(2, 3):
        series, values = TWO_STACKS[kind](level, z)
        last = write_slice(tmp_path, series, z, level, **values)
    assert [(cine.slices, cine.phases) for cine in emore.list_cines(tmp_path)] == [(3, 6)] * 2
    np.testing.assert_array_equal(pixels(tmp_path, 1), expected(range(3), 0))
    np.testing.assert_array_equal(pixels(last[0]), expected(range(3), 1))


@pytest.mark.parametrize("stress", [{"beat": 500}, {"SeriesDescription": "cine_sax 20"}])
def test_a_few_slices_under_stress_are_no_repeats(tmp_path, stress):
    for z in range(5):
        write_slice(tmp_path, z, z)
    for z in (1, 2):
        write_slice(tmp_path, 10 + z, z, 1, **stress)
    np.testing.assert_array_equal(pixels(tmp_path, 1), expected(range(5)))
    np.testing.assert_array_equal(pixels(tmp_path, 2), expected((1, 2), 1))


@pytest.mark.parametrize(
    ("one_series", "again"),
    [(True, {}), (True, {"beat": 840}), (False, {"SeriesDescription": "cine_sax_rpt"})],
)
def test_of_a_repeated_breath_hold_the_last_is_shown(tmp_path, one_series, again):
    for z in range(3):
        bad = write_slice(tmp_path, 1 if one_series else z, z, level=z == 2)
    write_slice(tmp_path, 1 if one_series else 7, 2, **again)
    shutil.copy(tmp_path / "IM0", tmp_path / "IM0 (copy)")
    result = emore.read_result(tmp_path)
    np.testing.assert_array_equal(result["imported"].image[0], expected(range(3)))
    (warning,) = result.warnings
    assert "Slice 3 was acquired 2 times, and the last" in warning
    np.testing.assert_array_equal(pixels(bad[0])[..., 2:], expected([2], 1))


def test_a_repeat_stays_in_its_own_level_of_stress(tmp_path):
    acquired = [(0, 0), (1, 2), (2, 0), (1, 0), (0, 1), (1, 1), (2, 1)]
    for series, (z, level) in enumerate(acquired):
        write_slice(tmp_path, series, z, level)
    for level in (0, 1):
        np.testing.assert_array_equal(pixels(tmp_path, level + 1), expected(range(3), level))


@pytest.mark.parametrize("lost", [None, 0, 2, 5])
def test_a_slice_with_a_phase_fewer_keeps_its_timing(tmp_path, lost):
    write_slice(tmp_path, 1, 0)
    files = write_slice(tmp_path, 1, 1, phases=5 if lost is None else 6)
    if lost is not None:
        files[lost].unlink()
    result = emore.read_result(tmp_path)
    assert result.warnings == ("Slice 2 has 5 frames, and is interpolated in time to 6.",)
    wrong = np.abs(result["imported"].image[0] - expected(range(2))).max(axis=(1, 2, 3))
    if lost is None:
        # Linear interpolation misses a cosine sampled five times by up to 100·(1 − cos 36°).
        assert wrong.max() < 20
    else:
        assert np.flatnonzero(wrong > 1e-3).tolist() == [lost]
        files[lost - 1].unlink(), files[lost - 2].unlink()
        with pytest.raises(InputError, match="slice 2 has 3 of 6 frames"):
            emore.read_result(tmp_path)


@pytest.mark.parametrize("stray", [0, 2])
@pytest.mark.parametrize(("moved", "message"), [((2, 0), "to the side"), ((0, 3), "off the even")])
def test_a_slice_shifted_by_3_mm_moves_no_other(tmp_path, stray, moved, message):
    for z in range(5):
        write_slice(tmp_path, z, z, moved=moved if z == stray else (0, 0))
    result = emore.read_result(tmp_path)
    (warning,) = result.warnings
    assert warning.startswith(f"Slice {stray + 1}") and f"3.0 mm {message}" in warning
    cine = Cine.of(result, "imported")
    np.testing.assert_allclose(cine.magnitude[0, :, :, 3:], expected(range(5))[:, :, 3:], atol=1)
    np.testing.assert_allclose(cine.position((0, 0, 4)), 32 * THROUGH, atol=1e-3)


@pytest.mark.parametrize(("places", "parts"), [((0, 1, 3), [2, 1]), ((0, 1, 2, 4, 5), [3, 2])])
def test_a_missing_slice_is_not_closed_up(tmp_path, places, parts):
    for z in places:
        write_slice(tmp_path, 1, z)
    assert [cine.slices for cine in emore.list_cines(tmp_path)] == parts
    with pytest.raises(InputError, match="lacks slices"):
        emore.read_result(tmp_path)
    assert "only a part of a stack" in emore.read_result(tmp_path / "IM0").warnings[0]


def test_the_magnitude_goes_before_the_phase_and_a_damaged_file_stops_neither(tmp_path):
    write_slice(tmp_path, 1, 0, 1, ImageType=["ORIGINAL", "PRIMARY", "P"])
    write_slice(tmp_path, 1, 0, ImageType=["ORIGINAL", "PRIMARY", "M"])
    save(tmp_path / "bad", picture(0, 0), ImageOrientationPatient=[0] * 6)
    assert [cine.remarks for cine in emore.list_cines(tmp_path)] == [("phase image",), ()]
    np.testing.assert_array_equal(pixels(tmp_path), expected([0]))
    assert "Damaged DICOM files were left out" in emore.read_result(tmp_path).warnings[0]
    with pytest.raises(InputError, match=r"bad: .*orientation"):
        emore.read_result(tmp_path / "bad")


def test_images_that_nothing_tells_apart_are_refused(tmp_path):
    for level in (0, 1):
        write_slice(tmp_path, 1, 0, level, InstanceNumber=1)
    with pytest.raises(InputError, match="several images per trigger time"):
        emore.read_result(tmp_path)


def test_a_classic_file_of_several_frames_is_read_whole(tmp_path):
    save(tmp_path / "a", expected([0])[..., 0], NumberOfFrames=6, FrameTime=150)
    np.testing.assert_array_equal(pixels(tmp_path / "a"), expected([0]))
    assert emore.read_result(tmp_path / "a").heartbeat == pytest.approx(0.9)


@pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)
def test_lossless_jpeg_is_exact_and_refused_if_cut_short(tmp_path, syntax):
    signed = picture(1, 0) - 1250
    save(tmp_path / "a", signed, syntax, PixelRepresentation=1)
    np.testing.assert_array_equal(pixels(tmp_path / "a")[0, ..., 0], signed)
    whole = bytes(ENCODERS[syntax](picture(1, 0).astype("u2")))
    for content, message in ((whole[:-20], "truncated"), (b"no image\xff\xd9", "damaged")):
        save(tmp_path / "a", signed, syntax, PixelData=encapsulate([content]))
        with pytest.raises(InputError, match=f"a: this .*{message}"):
            emore.read_result(tmp_path / "a")


@pytest.mark.skipif(not shutil.which("dcmcjpeg"), reason="dcmtk is not installed")
@pytest.mark.parametrize("command", ["dcmcjpeg +e1", "dcmcjpeg +el", "dcmcjpls", "dcmcrle"])
@pytest.mark.parametrize("signed", [0, 1])
def test_what_dcmtk_compressed_is_exact(tmp_path, command, signed):
    image = picture(1, 0) - 1250 * signed
    plain = save(tmp_path / "a/a", image, BitsStored=12, HighBit=11, PixelRepresentation=signed)
    subprocess.run([*command.split(), plain, tmp_path / "b"], check=True)
    np.testing.assert_array_equal(pixels(tmp_path / "b")[0, ..., 0], image)


def test_an_unknown_compression_is_named(tmp_path):
    save(tmp_path / "a", picture(0, 0), uid.MPEG2MPML, PixelData=encapsulate([b"film"]))
    with pytest.raises(InputError, match=r"compressed as MPEG2.*uncompressed"):
        emore.read_result(tmp_path / "a")
