"""One phantom, through every format, to images."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from emore import Params, read_scan, reconstruct
from emore.analysis.metrics.truth import score
from emore.preprocess.pipeline import prepare
from tests.io.scans import WRITERS, written
from tests.phantoms import tiny

AS_ON_A_SCANNER = {"noise_correlation": 0.5, "oversampling": 2, "asymmetric_echo": 0.25}
BRIEF = Params(initial_iterations=4, max_iterations=2, respiratory_bins=2, cardiac_bins=5)


@pytest.fixture(scope="module")
def scanner_like():
    scan = tiny(**AS_ON_A_SCANNER).scan
    scan = replace(scan, geometry=replace(scan.geometry, patient_position="HFS"))
    return scan, reconstruct(scan, BRIEF, "emore", device="cpu")


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_image(tmp_path, scanner_like, name):
    scan, expected = scanner_like
    found = reconstruct(read_scan(written(tmp_path, name, scan)), BRIEF, "emore", device="cpu")
    image = expected["emore"].image
    assert image.shape[2:] == tiny().scan.shape
    assert np.linalg.norm(found["emore"].image - image) < 1e-4 * np.linalg.norm(image)
    np.testing.assert_allclose(
        found.geometry.affine(image.shape[2:]), expected.geometry.affine(image.shape[2:]), atol=1e-3
    )


def test_a_wrong_centre_is_reported_and_the_override_restores_the_image(tmp_path, scanner_like):
    scan, expected = scanner_like
    path = written(tmp_path, "ismrmrd", scan)
    with h5py.File(path, "a") as file:
        xml = file["dataset/xml"]
        xml[0] = xml[0].replace(b"<center>9</center>", b"<center>7</center>")
    wrong = read_scan(path)
    assert any("set kspace_centre to (11, 8)" in text for text in prepare(wrong, BRIEF).warnings)
    found = reconstruct(wrong, BRIEF.updated(kspace_centre=(11, 8)), "emore", device="cpu")
    image = expected["emore"].image
    assert np.linalg.norm(found["emore"].image - image) < 1e-4 * np.linalg.norm(image)


def test_correlated_noise_oversampling_and_asymmetric_echo_cost_little(tmp_path):
    plain, realistic = tiny(), tiny(**AS_ON_A_SCANNER)
    scans = (plain.scan, read_scan(written(tmp_path, "ismrmrd", realistic.scan)))
    before, after = (
        score(reconstruct(scan, methods="emore", device="cpu"), "emore", plain.truth).psnr
        for scan in scans
    )
    assert after > before - 1.5
