import numpy as np
import pytest

from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES, cardiac_planes
from tests.export.test_formats import OBLIQUE, marked_result, marker_position
from tests.phantoms import tiny


def test_standard_planes_are_radiological():
    letters = {name: "".join(plane.letters()) for name, plane in STANDARD_PLANES.items()}
    assert letters == {"axial": "APRL", "coronal": "HFRL", "sagittal": "HFAP"}


@pytest.mark.parametrize("name", STANDARD_PLANES)
def test_a_marker_in_an_oblique_scan_is_shown_at_its_position(name):
    cine, position = Cine.of(marked_result(), "emore"), marker_position(OBLIQUE)
    section = cine.section(STANDARD_PLANES[name], position, pixel=0.25)
    frame = cine.frame(section, 0, 0)
    brightest = np.unravel_index(frame.argmax(), frame.shape)
    np.testing.assert_allclose(section.position(brightest), position, atol=0.4)


def test_reslicing_a_linear_field_is_exact_and_a_slab_takes_the_maximum():
    shape, slope = (1, 1, 20, 18, 16), np.array([0.3, -0.2, 0.5])
    blank = Cine(np.zeros(shape, np.float32), marked_result().geometry)
    blank.magnitude[0, 0] = 100 + blank.position(np.moveaxis(np.indices(shape[2:]), 0, -1)) @ slope
    plane, centre = STANDARD_PLANES["axial"].turned((10, 20, 30)), blank.geometry.centre_mm
    for slab in (0, 8):
        section = blank.section(plane, centre, slab=slab)
        pixel = np.rint(section.pixel_of(centre)).astype(int) + 2
        expected = 100 + section.position(pixel) @ slope + slab / 2 * abs(plane.axes[2] @ slope)
        assert blank.frame(section, 0, 0)[*pixel] == pytest.approx(expected, abs=1e-3)


def test_cardiac_planes_follow_the_long_axis():
    apex, mitral = np.array([70, -60, -30]), np.array([20, 0, 10])
    axis = (mitral - apex) / np.linalg.norm(mitral - apex)
    planes = cardiac_planes(apex, mitral)
    normals = np.array([plane.axes[2] for plane in planes.values()])
    np.testing.assert_allclose(normals[:3] @ normals[:3].T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(normals @ axis, [1, 0, 0, 0], atol=1e-12)
    assert planes["two-chamber"].axes[2][2] == pytest.approx(0)


def test_the_heart_is_found():
    truth = tiny().truth
    cine = Cine(truth.image, truth.geometry)
    assert np.linalg.norm(cine.heart() - cine.position(truth.blood_pool)) < 45


def test_oblique_directions_are_spelled_out_so_that_none_reads_as_a_chamber():
    plane = cardiac_planes(apex=(60, -60, -10), mitral=(0, 0, 0))["four-chamber"]
    assert plane.letters()[0] == "LA"
    assert plane.edge_labels()[:2] == ["left-ant", "right-post"]
    assert STANDARD_PLANES["axial"].edge_labels() == ["A", "P", "R", "L"]
