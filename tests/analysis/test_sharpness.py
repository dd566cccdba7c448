import numpy as np
import pytest
from scipy import ndimage

from emore.analysis.metrics.sharpness import sharpness_along, sharpness_at
from emore.analysis.metrics.sigmoid import fit_edge
from emore.data.geometry import Geometry
from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES
from tests.phantoms import tiny

CENTRE = np.array([22.3, 23.6, 14.0])


def ball(slope, noise=0.0, seed=100, states=2, voxel_mm=(2.0, 2.0, 2.0)):
    """A ball of radius 10 whose edge is the model itself; it moves 2 voxels per state."""
    grid = np.moveaxis(np.indices((48, 48, 28)), 0, -1)
    radii = [np.linalg.norm(grid - CENTRE - (2 * s, 0, 0), axis=-1) for s in range(states)]
    image = 0.3 + 1 / (1 + 10 ** (slope * (np.array(radii)[:, None] - 10)))
    image += np.random.default_rng(seed).normal(0, noise, image.shape)
    return Cine(image.astype(np.float32), Geometry(voxel_mm))


@pytest.mark.parametrize("slope", [0.3, 0.5, 0.7, 1.0])
def test_known_slopes_are_recovered_within_3_percent_under_noise(slope):
    cine = ball(slope, noise=0.03, states=4)
    found = sharpness_at({"a": cine}, cine.position(CENTRE + np.array([4, -3, 0])))["a"]
    assert found.per_pixel == pytest.approx(slope, rel=0.03)
    assert found.per_mm == pytest.approx(slope / 2, rel=0.03)
    assert found.failed == 0
    assert cine.index(found.borders[3].mean(axis=0)) == pytest.approx(
        CENTRE + np.array([6, 0, 0]), abs=0.5
    )


@pytest.mark.parametrize("arc", [2 * np.pi * 11 / 12, -2.0])
def test_a_rough_contour_on_an_oblique_plane_serves_both_images(arc):
    cines = {"sharp": ball(0.8, 0.01), "soft": ball(0.5, 0.01, seed=101)}
    plane = STANDARD_PLANES["sagittal"].turned((0, 20, 15))
    turn = np.linspace(0, arc, 12)
    contour = (
        cines["soft"].position(CENTRE) + 21.5 * np.c_[np.cos(turn), np.sin(turn)] @ plane.axes[:2]
    )
    found = sharpness_along(cines, contour, plane)
    assert [found[name].per_pixel for name in cines] == pytest.approx([0.8, 0.5], rel=0.03)
    assert np.array_equal(found["sharp"].borders, found["soft"].borders)


def test_scale_does_not_matter_and_unknown_voxels_give_no_figure_per_mm():
    cine = ball(0.6, 0.02, states=1, voxel_mm=None)
    cines = {"a": cine, "b": Cine(cine.magnitude * 1e-9, cine.geometry)}
    found = sharpness_at(cines, cine.position(CENTRE))
    assert found["a"].per_pixel == pytest.approx(found["b"].per_pixel, rel=1e-4)
    assert np.isnan(found["a"].per_mm)


def test_failed_fits_are_counted_and_left_out_for_both_images():
    good, bad = ball(0.6, states=1), ball(0.6, states=1)
    bad.magnitude[0, 0, :20] = 0.8 + np.random.default_rng(100).normal(0, 0.05, (20, 48, 28))
    found = sharpness_at({"good": good, "bad": bad}, good.position(CENTRE))
    assert found["bad"].failed > 8
    assert found["good"].used.sum() <= 48 - found["bad"].failed


def test_blur_lowers_the_sharpness_of_the_phantom():
    truth = tiny(shape=(40, 38, 34), readouts=2000, coils=2).truth
    cine = Cine(truth.image, truth.geometry)
    blurred = Cine(ndimage.gaussian_filter(truth.image, (0, 0, 0.6, 0.6, 0.6)), truth.geometry)
    found = sharpness_at({"true": cine, "blurred": blurred}, cine.position(truth.blood_pool))
    assert found["true"].per_pixel > 1.1 * found["blurred"].per_pixel
    assert found["true"].used.mean() > 0.5


@pytest.mark.parametrize("values", [np.ones(33), np.linspace(0, 1, 33), np.full(33, np.nan)])
def test_what_is_no_falling_edge_fails(values):
    assert not fit_edge(np.linspace(-4, 4, 33), values).ok


def test_bad_clicks_are_explained():
    cine = ball(0.6)
    with pytest.raises(InputError, match="outside the image"):
        sharpness_at({"a": cine}, (900, 0, 0))
    with pytest.raises(InputError, match="no dark wall"):
        sharpness_at({"a": cine}, cine.position((24, 24, 0)))
    with pytest.raises(InputError, match="1 cardiac bins"):
        sharpness_at({"a": cine}, cine.position(CENTRE), cardiac=3)
    with pytest.raises(InputError, match="too short"):
        sharpness_along({"a": cine}, [cine.position(CENTRE)])
