"""Other programs' cines, and our own exports, opened as results."""

from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

import emore
from emore import InputError
from emore.data.geometry import Geometry
from emore.view.cine import Cine
from emore.workflows.study.key import read_key
from tests.export.test_formats import OBLIQUE, marked_result
from tests.workflows.study.builders import beating, result_of

# (slice, phase, row, column), with every pixel its own value.
PIXELS = np.arange(3 * 4 * 5 * 6, dtype="<u2").reshape(3, 4, 5, 6)
ALONG_ROWS, DOWN_COLUMNS, THROUGH = OBLIQUE


@pytest.mark.parametrize("name", ["a.nii.gz", "dicom"])
@pytest.mark.parametrize("directions", [OBLIQUE, -OBLIQUE], ids=["right-handed", "left-handed"])
def test_our_exports_come_back_in_their_place(cli, tmp_path, name, directions):
    result = marked_result(directions)
    result.save(tmp_path / "r.h5")
    flags = ("--format", "dicom") if name == "dicom" else ()
    cli("export", tmp_path / "r.h5", "-o", tmp_path / name, *flags)
    opened = emore.read_result(tmp_path / name)
    assert opened.methods == (result.methods if flags else result.methods[:1])
    for method in opened.methods:
        ours, theirs = Cine.of(result, method), Cine.of(opened, method)
        assert theirs.mean_rr == pytest.approx(ours.mean_rr, abs=1e-3)
        # DICOM sorts the slices along the normal, which turns a left-handed stack round.
        voxels = np.argwhere(np.ones(ours.magnitude.shape[2:]))
        x, y, z = np.rint(theirs.index(ours.position(voxels))).astype(int).T
        np.testing.assert_allclose(
            theirs.position(np.c_[x, y, z]), ours.position(voxels), atol=1e-3
        )
        found = theirs.magnitude[:, :, x, y, z].reshape(ours.magnitude.shape)
        np.testing.assert_allclose(
            found / found.max(), ours.magnitude / ours.magnitude.max(), atol=1e-3
        )


def test_an_unknown_orientation_stays_unknown(cli, tmp_path):
    replace(marked_result(), geometry=Geometry((2, 2, 2))).save(tmp_path / "r.h5")
    cli("export", tmp_path / "r.h5", "-o", tmp_path / "a.nii")
    cli("export", tmp_path / "r.h5", "-o", tmp_path / "d", "--format", "dicom")
    for name in ("a.nii", "d"):
        geometry = emore.read_result(tmp_path / name).geometry
        assert (geometry.directions, geometry.voxel_mm) == (None, (2, 2, 2))


def test_a_real_cine_opens(public_data):
    result = emore.read_result(public_data / "anatomy/short_axis_cine.nii.gz")
    assert result["imported"].image.shape == (1, 20, 256, 256, 10)
    assert result.geometry.voxel_mm == pytest.approx((1.29, 1.29, 8), abs=0.01)


def dataset(**values):
    made = Dataset()
    for keyword, value in values.items():
        setattr(made, keyword, value)
    return made


def save_dicom(path, pixels, **values):
    made = dataset(
        SOPClassUID=MRImageStorage,
        SOPInstanceUID=generate_uid(),
        PatientName="Müller^Zoë",
        SpecificCharacterSet="ISO_IR 192",
        Rows=5,
        Columns=6,
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=0,
        PixelData=pixels.tobytes(),
        **values,
    )
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    made.save_as(path, enforce_file_format=True)


def placement(z):
    return {
        "ImageOrientationPatient": [round(v, 8) for v in (*ALONG_ROWS, *DOWN_COLUMNS)],
        "ImagePositionPatient": [round(v, 6) for v in -8.0 * z * THROUGH],
        "PixelSpacing": [1.5, 2.0],
    }


def write_stack(folder, kind):
    folder.mkdir()
    uids = [generate_uid() for _ in PIXELS]
    order = np.random.default_rng(0).permutation(list(np.ndindex(3, 4))).tolist()
    if kind == "enhanced":
        groups = [
            dataset(
                PlanePositionSequence=[dataset(**placement(z))],
                CardiacSynchronizationSequence=[dataset(NominalCardiacTriggerDelayTime=200.0 * t)],
            )
            for z, t in order
        ]
        frames = np.array([PIXELS[z, t] for z, t in order])
        described = {"PerFrameFunctionalGroupsSequence": groups, "NumberOfFrames": 12}
        save_dicom(folder / "IM0", frames, SeriesInstanceUID=uids[0], **described)
        return folder
    for number, (z, t) in enumerate(order):
        own = z if kind == "a series per slice" else 0
        series = {"SeriesInstanceUID": uids[own], "SeriesDescription": f"cine_sa_b{own}"}
        save_dicom(
            folder / f"IM{number}", PIXELS[z, t], TriggerTime=200 * t, **series, **placement(z)
        )
    return folder


@pytest.mark.parametrize("kind", ["one series", "a series per slice", "enhanced"])
def test_a_scanners_cine_is_sorted_by_place_and_time(tmp_path, kind):
    folder = write_stack(tmp_path / "cine", kind)
    for path in (folder, folder / "IM0"):
        cine = Cine.of(emore.read_result(path), "imported")
        np.testing.assert_array_equal(cine.magnitude[0], PIXELS.transpose(1, 2, 3, 0))
        expected = 3 * 1.5 * DOWN_COLUMNS + 4 * 2.0 * ALONG_ROWS - 2 * 8.0 * THROUGH
        np.testing.assert_allclose(cine.position((3, 4, 2)), expected, atol=1e-4)
        assert cine.mean_rr == pytest.approx(0.8)


def test_what_is_not_one_whole_cine_is_refused(tmp_path):
    folder = write_stack(tmp_path / "cine", "one series")
    save_dicom(folder / "scout", PIXELS[0, 0], SeriesInstanceUID=generate_uid(), **placement(9))
    with pytest.raises(InputError, match="2 different series"):
        emore.read_result(folder)
    assert emore.read_result(folder / "IM1")["imported"].image.shape == (1, 4, 5, 6, 3)
    (folder / "IM0").write_bytes((folder / "IM0").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"IM0: .*damaged"):
        emore.read_result(folder / "IM1")
    (folder / "IM0").unlink()
    with pytest.raises(InputError, match="from 3 to 4 frames"):
        emore.read_result(folder / "IM1")

    nibabel.save(nibabel.Nifti1Image(np.ones((9, 9, 9, 9), "f4"), np.eye(4)), tmp_path / "a.nii")
    (tmp_path / "a.nii").write_bytes((tmp_path / "a.nii").read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        emore.read_result(tmp_path / "a.nii")


def test_a_study_compares_with_other_programs_images_and_keeps_no_identifier(cli, tmp_path):
    cases = tmp_path / "cases"
    cases.mkdir()
    for name in ("p1", "p2"):
        result_of(marked_result().geometry, emore=beating()).save(cases / f"{name}.h5")
        cli("export", cases / f"{name}.h5", "-o", tmp_path / name, "--format", "dicom")
    for path in (tmp_path / "p1").rglob("*.dcm"):
        foreign = pydicom.dcmread(path)
        foreign.Manufacturer, foreign.PatientName = "Other", "Secret^Name"
        foreign.save_as(path)
    nifti = cases / "p2.nii.gz"
    cli("export", tmp_path / "p2", "-o", nifti)
    image = nibabel.load(nifti)
    image.header["descrip"] = "Secret^Name"
    nibabel.save(nibabel.Nifti1Image(image.get_fdata(), image.affine, image.header), nifti)
    (cases / "p1.h5").unlink()
    cli("export", tmp_path / "p1/emore-0", "-o", tmp_path / "one.nii")
    result_of(emore.read_result(tmp_path / "one.nii").geometry, emore=beating()[:1]).save(
        cases / "p1.h5"
    )
    (tmp_path / "p1/emore-0").rename(cases / "p1")

    methods = ("--method", "emore", "--method", "imported")
    outcome = cli("study", "new", cases, "-o", tmp_path / "study", *methods)
    assert outcome.status == 0, outcome.err
    assert {item.case for item in read_key(tmp_path / "study-key.json").items} == {"p1", "p2"}
    written = [tmp_path / "study-key.json", *(tmp_path / "study").rglob("*.*")]
    assert not any(b"Secret" in path.read_bytes() for path in written)
    assert not list((tmp_path / "study").rglob("*.json"))
