from dataclasses import replace

import numpy as np
import pytest

from emore import InputError, Params
from emore.data.geometry import Geometry
from emore.preprocess.pipeline import prepare
from tests.engine.problems import complex_noise
from tests.phantoms import tiny


@pytest.fixture(scope="module")
def scan():
    return tiny(motion=0.0, seed=100).scan


def shown(prepared):
    return np.abs(prepared.average) * prepared.gain


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def test_a_crop_keeps_its_planes_in_place(scan):
    whole, part = prepare(scan, Params()), prepare(scan, Params(crop=(0.25, 0.1)))
    first = round(0.25 * scan.shape[0])
    kept = len(part.average)
    assert kept == scan.shape[0] - first - round(0.1 * scan.shape[0])
    assert distance(shown(part), shown(whole)[first : first + kept]) < 0.01
    np.testing.assert_allclose(
        part.geometry.affine(part.average.shape) @ [0, 2, 3, 1],
        whole.geometry.affine(whole.average.shape) @ [first, 2, 3, 1],
    )


def test_a_preview_keeps_intensity_and_field_of_view(scan):
    whole, coarse = prepare(scan, Params()), prepare(scan, Params(resolution=0.5))
    assert coarse.average.shape == tuple(round(size / 2) for size in scan.shape)
    assert shown(coarse).mean() == pytest.approx(shown(whole).mean(), rel=0.1)
    np.testing.assert_allclose(
        np.multiply(coarse.geometry.voxel_mm, coarse.average.shape),
        np.multiply(whole.geometry.voxel_mm, scan.shape),
    )


def test_mixing_the_coils_changes_neither_image_nor_noise_level(scan):
    """Twelve channels that hold four coils' signal are compressed back without loss."""
    rng, plain = np.random.default_rng(0), prepare(scan, Params())
    basis = np.linalg.qr(complex_noise(rng, 12, 12))[0]
    extra = plain.sigma * complex_noise(rng, scan.count, 12 - scan.coils, scan.shape[0])
    readouts = basis @ np.concatenate([scan.readouts[:], extra], axis=1)
    mixed = prepare(replace(scan, readouts=readouts, noise=None), Params(virtual_coils=scan.coils))
    assert mixed.data.shape == plain.data.shape
    assert mixed.sigma == pytest.approx(plain.sigma, rel=0.05)
    assert distance(shown(mixed), shown(plain)) < 0.01


def test_sigma_and_voxel_size_can_be_given(scan):
    measured = prepare(scan, Params())
    given = prepare(
        replace(scan, geometry=Geometry()), Params(sigma=2 * measured.sigma, voxel_mm=(1, 2, 3))
    )
    assert distance(2 * given.data, measured.data) < 1e-5
    assert distance(shown(given), shown(measured)) < 1e-4
    assert given.geometry.voxel_mm == (1, 2, 3)


def test_a_wrong_k_space_centre_is_reported_and_can_be_corrected(scan):
    ny, nz = scan.phase_matrix
    shifted, centre = replace(scan, ky=(scan.ky - 3) % ny), (ny // 2 - 3, nz // 2)
    assert any(f"kspace_centre to {centre}" in text for text in prepare(shifted, Params()).warnings)
    corrected, plain = prepare(shifted, Params(kspace_centre=centre)), prepare(scan, Params())
    assert corrected.warnings == plain.warnings
    assert distance(shown(corrected), shown(plain)) < 1e-3


def test_the_grid_grows_around_the_centre_of_a_partial_fourier_scan(scan):
    acquired = scan.kz >= 4
    padded = replace(scan, usable=acquired)
    counted = replace(padded, kz=(scan.kz - 4).clip(0), phase_matrix=(scan.shape[1], 12))
    counted = replace(counted, geometry=scan.geometry.resampled(scan.shape, counted.shape))
    grown = prepare(counted, Params(kspace_centre=(scan.shape[1] // 2, 4)))
    assert distance(shown(grown), shown(prepare(padded, Params()))) < 1e-3
    np.testing.assert_allclose(grown.geometry.voxel_mm, scan.geometry.voxel_mm)


@pytest.mark.parametrize("noise_scan", [False, True])
def test_sigma_is_measured_where_the_receiver_passes_everything(noise_scan):
    phantom = tiny(motion=0.0, oversampling=2, receiver_filter=True, noise_scan=noise_scan)
    assert prepare(phantom.scan, Params()).sigma == pytest.approx(phantom.truth.sigma, rel=0.06)
    assert prepare(phantom.scan, Params(noise_in_crop=False)).sigma < 0.92 * phantom.truth.sigma
    undeclared = replace(phantom.scan, oversampling=1.0)
    cropped = prepare(undeclared, Params(crop=(0.25, 0.25)))
    assert cropped.sigma == pytest.approx(phantom.truth.sigma, rel=0.06)


def test_unmeasured_samples_are_ignored(scan):
    measured = np.arange(scan.shape[0]) >= 5
    zeroed = replace(scan, readouts=scan.readouts[:] * measured, measured=measured)
    prepared = prepare(zeroed, Params())
    assert prepared.readout_length == measured.sum() * scan.coils
    assert np.abs(np.tensordot(prepared.unmeasured, prepared.data, 1)).max() < 1e-2
    assert prepared.sigma == pytest.approx(prepare(scan, Params()).sigma, rel=0.05)


def test_cropping_everything_is_refused(scan):
    with pytest.raises(InputError, match="Crop less"):
        prepare(scan, Params(crop=(0.49, 0.5)))
