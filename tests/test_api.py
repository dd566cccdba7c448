"""The public names, used as a script would use them."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import emore
from emore import InputError, Params
from emore.workflows.replay import replay
from tests.phantoms import tiny

QUICK = Params(initial_iterations=3, inner_iterations=2, max_iterations=2, cardiac_bins=6)
LISTS = {
    "readouts": [[[1j, 2, 3]], [[4, 5, 6]]],
    "ky": [0, 1.0],
    "kz": [1, 0],
    "phase_matrix": [2, 2],
    "times": [0, 1],
}


@pytest.fixture(scope="module")
def prepared():
    return emore.prepare_scan(tiny().scan, QUICK)


@pytest.fixture(scope="module")
def result(prepared):
    return emore.reconstruct(prepared, methods=["cs", "emore-plus"])


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def test_a_preparation_gives_what_its_scan_does(prepared, result):
    direct = emore.reconstruct(tiny().scan, QUICK, "cs")
    np.testing.assert_array_equal(direct["cs"].image, result["cs"].image)
    with pytest.raises(InputError, match="prepared with other values of cardiac_bins"):
        emore.Run(prepared, QUICK.updated(cardiac_bins=7))


def test_a_result_is_a_container_of_methods(result):
    assert "cs" in result
    assert "emore" not in result
    assert list(result) == ["cs", "emore-plus"]


def test_a_run_closes_itself_also_on_an_error(prepared):
    with pytest.raises(KeyError), emore.Run(prepared, methods="cs") as run:
        while not run.started:
            next(run)
        raise KeyError
    assert list(run) == []
    assert "cs" in run.result()


def test_bins_go_out_and_come_in(result):
    scan = tiny().scan
    gating = emore.gate_scan(scan, QUICK)
    np.testing.assert_array_equal(gating.cardiac_bin, result.gating.cardiac_bin)
    bins = np.column_stack([3 - gating.respiratory_bin, gating.cardiac_bin]).tolist()
    turned = emore.reconstruct(scan.with_gating(emore.ExternalGating(bins=bins)), QUICK, "cs")
    assert distance(turned["cs"].image[::-1], result["cs"].image) < 1e-3


def test_coil_maps_are_those_of_the_scans_own_coils():
    scan = tiny(motion=0, noise_correlation=0.5).scan
    prepared = emore.prepare_scan(scan, QUICK)
    kspace = np.zeros((*scan.phase_matrix, *scan.readouts.shape[1:]), complex)
    visits = np.zeros((*scan.phase_matrix, 1, 1))
    np.add.at(kspace, (scan.ky, scan.kz), scan.readouts[:])
    np.add.at(visits, (scan.ky, scan.kz), 1)
    kspace = np.fft.ifftshift((kspace / np.maximum(visits, 1)).transpose(3, 0, 1, 2), (0, 1, 2))
    coil_images = np.fft.fftshift(np.fft.ifftn(kspace, axes=(0, 1, 2)), (0, 1, 2))
    combined = (prepared.coil_maps().conj() * coil_images).sum(axis=-1)
    assert np.linalg.norm(combined) > 0.98 * np.linalg.norm(coil_images)


def test_given_coil_maps_are_used_by_every_method(prepared, result, tmp_path):
    same = emore.reconstruct(prepared.with_coil_maps(5 * prepared.coil_maps()), methods="cs")
    assert distance(same["cs"].image, result["cs"].image) < 1e-3
    maps = prepared.coil_maps()
    maps[:4] = 0
    masked = emore.reconstruct(prepared.with_coil_maps(maps), methods="emore-plus")
    assert not masked["emore-plus"].image[:, :, :4].any()
    assert masked["emore-plus"].image[:, :, 4:].all()

    masked.save(tmp_path / "own.h5")
    with pytest.raises(InputError, match="its own coil maps"):
        replay(tiny().scan, emore.read_result(tmp_path / "own.h5"))
    with pytest.raises(InputError, match=r"\(20, 18, 16, 4\) is needed"):
        prepared.with_coil_maps(np.moveaxis(maps, -1, 0))


def test_methods_do_not_share_a_regularisers_state(prepared):
    own = emore.L1Penalty(lambda x: x, lambda p: p, weight=0.5)
    alone = emore.reconstruct(prepared, methods="cs", regulariser=own)
    with emore.Run(prepared, side_by_side=True, regulariser=own) as run:
        list(run)
    np.testing.assert_array_equal(run.result()["cs"].image, alone["cs"].image)
    assert alone.supplied == ("regulariser",)


@pytest.mark.parametrize(
    ("regulariser", "message"),
    [
        (lambda image, step: image, "Wrap a function in Denoiser"),
        (emore.Denoiser(lambda image, step: image[0]), "Return the shape"),
        (emore.Denoiser(lambda image, step: image * np.nan), "NaN"),
    ],
)
def test_a_faulty_denoiser_is_named(prepared, regulariser, message):
    with pytest.raises(InputError, match=message):
        emore.reconstruct(prepared, methods="cs", regulariser=regulariser)


def test_a_scan_takes_lists(tmp_path):
    geometry = emore.Geometry(voxel_mm=np.array([1, 2, 3]), directions=np.eye(3))
    scan = emore.Scan(**LISTS, usable=[1, 0], noise=[[1, 2j]], geometry=geometry)
    emore.write_scan(str(tmp_path / "scan.h5"), scan)
    again = emore.read_scan(tmp_path / "scan.h5")
    assert (again.shape, again.geometry) == ((3, 2, 2), geometry)
    assert again.usable.tolist() == [True, False]
    np.testing.assert_array_equal(again.readouts[:], LISTS["readouts"])
    assert emore.read_truth(str(tmp_path / "scan.h5")) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"readouts": [[[1, 2]], [[3]]]}, "readouts has rows of different lengths"),
        ({"readouts": "scan.h5"}, "readouts should hold numbers"),
        ({"ky": [0, 0.5]}, "ky should hold whole numbers"),
        ({"kz": [-1, 0]}, "kz runs from -1 to 0"),
        ({"times": None}, "times should hold real numbers"),
        ({"usable": [0, 2]}, "usable should hold True or False"),
        ({"phase_matrix": (3, 2, 2)}, r"phase_matrix has shape \(3,\)"),
        ({"geometry": (1, 1, 1)}, "geometry should be an emore.Geometry"),
    ],
)
def test_a_scan_says_what_is_wrong(changes, message):
    with pytest.raises(InputError, match=message):
        emore.Scan(**{**LISTS, **changes})


def test_gating_and_geometry_say_what_is_wrong():
    with pytest.raises(InputError, match=r"respiration has shape \(3,\); \(n, 2\)"):
        emore.ExternalGating(respiration=[1, 2, 3])
    with pytest.raises(InputError, match="three sizes above 0"):
        emore.Geometry(voxel_mm=(1, 0, 1))


def test_export_by_extension_or_by_name(result, tmp_path):
    emore.export_result(result, str(tmp_path / "plus.nii"), methods="emore-plus", respiratory=1)
    expected = np.abs(result["emore-plus"].image[1]).transpose(1, 2, 3, 0)
    np.testing.assert_allclose(nibabel.load(tmp_path / "plus.nii").get_fdata(), expected)
    with pytest.raises(InputError, match="exists"):
        emore.export_result(result, tmp_path / "plus.nii")
    with pytest.raises(InputError, match="no format 'tiff'"):
        emore.export_result(result, tmp_path / "image", file_format="tiff")


def test_a_blurred_edge_is_less_sharp():
    truth = emore.simulate(emore.PhantomSpec.preset("small", readouts=2000, coils=1)).truth
    sharp = emore.Reconstruction(image=truth.image, outlier_weight=np.empty(0))
    blurred = replace(sharp, image=gaussian_filter(truth.image, (0, 0, 0.8, 0.8, 0.8)))
    both = emore.Result(reconstructions={"emore": sharp, "cs": blurred}, geometry=truth.geometry)
    found = emore.edge_sharpness(both, truth.blood_pool)
    assert found["emore"].per_mm > 1.1 * found["cs"].per_mm
