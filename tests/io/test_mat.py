from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from emore import InputError, read_result, read_scan
from emore.io.mat.v5 import MatV5
from emore.io.mat.v73 import MatV73
from emore.io.mat.write import write_mat
from emore.io.read import kind_of
from tests.io.scans import assert_same_scan, random_samples, small_scan

SCAN = small_scan()


def authors_variables(scan=SCAN, **param):
    """Written out here, so that the reader is not only held against our own writer."""
    return {
        "kspc_ds": scan.readouts.transpose(2, 1, 0),
        "Lin": scan.ky + 1.0,
        "Par": scan.kz + 1.0,
        "sqzSize": np.array([scan.shape[0], scan.coils, *scan.phase_matrix, 1], float),
        "param": {"TR": 3700.0, **param},
    }


@pytest.fixture(params=["5", "7", "7.3"])
def save(request, tmp_path):
    def write(variables):
        path = tmp_path / "scan.mat"
        if request.param == "7.3":
            write_mat(path, variables, overwrite=True)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "7")
        return path

    return write


@pytest.mark.parametrize(
    ("dtype", "shape"), [("f8", (1, -1)), ("u2", (-1, 1)), ("f4", (1, 1, -1)), ("i1", (1, -1))]
)
def test_lines_of_any_type_and_shape_and_double_samples(save, dtype, shape):
    variables = authors_variables()
    for name in ("Lin", "Par"):
        variables[name] = variables[name].astype(dtype).reshape(shape)
    variables["kspc_ds"] = variables["kspc_ds"].astype(complex)
    assert_same_scan(read_scan(save(variables)), SCAN)


@pytest.mark.parametrize("tr", [3700.0, np.uint16(3700), 3.7, np.float32(3.7), 0.0037])
def test_tr_in_any_unit(save, tr):
    assert read_scan(save(authors_variables(TR=tr))).repetition_time == pytest.approx(3.7e-3)


def test_without_a_field_of_view_nothing_is_cropped(save):
    found = read_scan(save(authors_variables(FOV=np.empty((0, 0)), patPos="")))
    assert (found.oversampling, found.geometry.voxel_mm) == (1, None)
    assert "voxel size is unknown" in found.warnings[0]


def test_a_field_of_view_includes_twofold_oversampling(save):
    transverse = np.array([[1, 2, 3, 0.5**0.5, 0, 0, 0.5**0.5]] * 2).T
    variables = authors_variables(
        FOV=np.array([64.0, 24.0]), slThck=30.0, slPos=transverse, patPos="FFS", cCol=9.0, cRow=5.0
    )
    found = read_scan(save(variables))
    assert found.oversampling == 2
    assert ["slice oversampling" in warning for warning in found.warnings] == [True]
    assert found.geometry.voxel_mm == (4, 3, 5)
    assert (found.geometry.centre_mm, found.geometry.patient_position) == ((1, 2, 3), "FFS")
    np.testing.assert_allclose(found.geometry.directions, np.diag([1, -1, -1]), atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "echo", "cropped"), [(12, 5, False), (20, 11, True), (14, 4, True)]
)
def test_a_readout_shorter_than_its_padded_columns_was_cropped_before(save, columns, echo, cropped):
    variables = authors_variables(FOV=np.array([64.0, 24.0]), cCol=float(echo))
    variables["sqzSize"] = np.array([columns, *np.ravel(variables["sqzSize"])[1:]], float)
    assert read_scan(save(variables)).oversampling == (1 if cropped else 2)


def test_a_readout_that_is_already_cropped_is_not_cropped_again(save):
    found = read_scan(save(authors_variables(FOV=np.array([24.0, 24.0]), slThck=30.0)))
    assert found.oversampling == 1
    assert "not cropped" in found.warnings[0]


@pytest.mark.parametrize("marked_from", [None, 4, 7])
def test_padding_and_zeroed_samples_are_not_measured(save, marked_from):
    measured = (np.arange(16) >= 4 + 3) & (np.arange(16) < 15)
    scan = replace(SCAN, readouts=SCAN.readouts * measured)
    variables = authors_variables(scan)
    variables["sqzSize"][0] = 12
    if marked_from:
        variables["samp"] = np.tile((np.arange(16) >= marked_from)[:, None, None], (1, 1, 120))
    found = read_scan(save(variables))
    assert_same_scan(found, scan)
    np.testing.assert_array_equal(found.measured, measured)


def test_samp_overrules_samples_that_are_not_quite_zero(save):
    samp = np.ones((16, 1, 120), bool)
    samp[:4], samp[9, 0, 33] = False, False
    found = read_scan(save({**authors_variables(), "samp": samp}))
    np.testing.assert_array_equal(found.measured, np.arange(16) >= 4)
    assert np.flatnonzero(~found.usable).tolist() == [33]


def test_partial_fourier_grows_the_matrix_around_crow(save):
    scan = replace(SCAN, ky=np.maximum(SCAN.ky, 2))
    variables = authors_variables(scan, cRow=3.0)
    variables["Lin"] -= 2
    variables["sqzSize"][2] = 6
    assert_same_scan(read_scan(save(variables)), scan)


def test_a_wrong_crow_yields_to_the_self_gating_line(save):
    found = read_scan(save(authors_variables(cRow=3.0)))
    assert_same_scan(found, SCAN)
    assert "cRow" in found.warnings[0]


@pytest.mark.parametrize("squeezed", [False, True])
def test_a_single_coil(save, squeezed):
    scan = small_scan(coils=1)
    variables = authors_variables(scan)
    if squeezed:
        variables.update(kspc_ds=variables["kspc_ds"][:, 0], sqzSize=np.array([16.0, 8, 6]))
    assert_same_scan(read_scan(save(variables)), scan)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"Lin": None}, "lacks Lin"),
        ({"Lin": SCAN.ky * 1.0}, "counted from 1"),
        ({"Par": SCAN.kz + 1.5}, "whole numbers"),
        ({"Par": np.full(120, np.nan)}, "whole numbers"),
        ({"Par": SCAN.kz + 2.0}, "outside the 8 × 6 matrix"),
        ({"Lin": SCAN.ky[:-1] + 1.0}, "holds 120 readouts"),
        ({"Lin": "a" * 120}, "real numbers"),
        ({"kspc_ds": SCAN.readouts}, r"\[readout, coil, N\]"),
        ({"kspc_ds": SCAN.readouts.T.real}, "not complex"),
        ({"param": {"FA": 30.0}}, r"param\.TR"),
        ({"param": 3.0}, "not a struct"),
        ({"samp": np.ones((5, 5), bool)}, "samp has size"),
    ],
)
def test_mistakes_are_named(save, change, reason):
    variables = {**authors_variables(), **change}
    with pytest.raises(InputError, match=rf"scan\.mat: .*{reason}"):
        read_scan(save({name: value for name, value in variables.items() if value is not None}))


def test_cells_and_other_company_in_v7(tmp_path):
    def cell(*items):
        return np.array([*items, None], object)[:-1]

    variables = authors_variables(TE=cell(1200.0, np.empty(0)), TR=cell(3700.0), more={"a": {}})
    scipy.io.savemat(tmp_path / "scan.mat", {"notes": cell("text", {"b": 1}), **variables})
    assert_same_scan(read_scan(tmp_path / "scan.mat"), SCAN)


def test_cells_and_compressed_chunks_in_v73(tmp_path):
    write_mat(tmp_path / "scan.mat", authors_variables())
    with h5py.File(tmp_path / "scan.mat", "a") as file:
        file["#refs#/a"] = [[3700.0]]
        del file["param/TR"]
        for name in ("TE", "TR"):
            file["param"].create_dataset(name, data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
        stored = file.pop("kspc_ds")[:]
        file.create_dataset("kspc_ds", data=stored, chunks=(50, 1, 16), compression="gzip")
    assert_same_scan(read_scan(tmp_path / "scan.mat"), SCAN)


@pytest.mark.parametrize("bins", [(2, 3), (1, 3), (1, 1)])
def test_the_authors_results(save, bins):
    images = {"emore": random_samples((*bins, 4, 5, 6)), "cs": random_samples((*bins, 4, 5, 6), 1)}
    size = (4, 5, 6, *(count for count in bins[::-1] if count > 1))
    em, cs = (image.transpose(2, 3, 4, 1, 0).reshape(size) for image in images.values())
    path = save({"x_em": em, "x_cs": cs})
    result = read_result(path)
    assert (kind_of(path), result.methods) == ("result", ("emore", "cs"))
    for method, image in images.items():
        np.testing.assert_array_equal(result[method].image, image, strict=True)
    assert result.geometry.voxel_mm is None


def test_a_magnitude_result_is_read_and_nan_is_refused(save):
    image = np.ones((4, 5, 6, 3, 2))
    assert read_result(save({"x_cs": image})).methods == ("cs",)
    image[1, 2, 3, 1, 1] = np.nan
    with pytest.raises(InputError, match="x_cs holds NaN"):
        read_result(save({"x_cs": image}))


def test_v5_files_by_matlab_agree_with_scipy():
    """SciPy ships files from MATLAB 5.3 to 8, of both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = sorted(folder.glob("test*_[5-8].*.mat"))
    if not paths:
        pytest.skip("SciPy's test data are not installed")
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        file = MatV5(path)
        for name, variable in file.variables.items():
            ours = file.value(name)
            if variable.is_numeric and name:
                np.testing.assert_array_equal(ours, scipy.io.loadmat(path)[name])
                compared += 1
            elif name == "teststruct":
                theirs = scipy.io.loadmat(path)[name][0, 0]
                assert ours["stringfield"] == theirs["stringfield"][0]
                np.testing.assert_array_equal(ours["complexfield"], theirs["complexfield"])
    assert compared >= 20


def test_a_v73_file_by_matlab_is_parsed_matched_and_declined(public_data, tmp_path):
    path = public_data / "matlab" / "matio_test_cases_hdf_le.mat"
    file = MatV73(path)
    values = {name: file.value(name) for name in file.variables}
    real = np.arange(1, 21).reshape(5, 4).T
    np.testing.assert_array_equal(values["var12"], real + 1j * (real + 20))

    write_mat(tmp_path / "ours.mat", {"var12": values["var12"]})
    assert (tmp_path / "ours.mat").read_bytes()[116:128] == path.read_bytes()[116:128]
    with h5py.File(path) as theirs, h5py.File(tmp_path / "ours.mat") as ours:
        np.testing.assert_array_equal(ours["var12"], theirs["var12"], strict=True)
        assert dict(ours["var12"].attrs) == dict(theirs["var12"].attrs)
    with pytest.raises(InputError, match="neither a scan nor a result"):
        read_scan(path)
