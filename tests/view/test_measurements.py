from dataclasses import replace

import numpy as np
import pytest

from emore import Geometry
from emore.view.cine import Cine
from emore.view.measurements import Frame, Measurement
from emore.view.planes import STANDARD_PLANES
from emore.view.strokes import measurement_strokes

PLANE = STANDARD_PLANES["axial"].turned((25, -35, 10))


def in_plane(kind, points):
    return Measurement(kind, tuple(map(tuple, np.array(points) @ PLANE.axes[:2])), PLANE)


def test_sizes_equal_their_closed_forms():
    assert in_plane("ruler", [(1, 1), (4, 5)]).size == pytest.approx(5)
    assert in_plane("angle", [(5, 0), (0, 0), (-3, 3)]).size == pytest.approx(135)
    assert in_plane("region", [(0, 0), (4, 0), (4, 4), (2, 1), (0, 4)]).size == pytest.approx(10)
    assert not in_plane("region", [(0, 0), (0, 0), (0, 0)]).is_complete


def test_a_sphere_in_unequal_voxels_has_its_diameter_on_an_oblique_plane():
    geometry = Geometry(voxel_mm=(1.0, 1.6, 2.5), directions=np.eye(3))
    empty = Cine(np.zeros((1, 1, 100, 64, 40), np.float32), geometry)
    radius = np.linalg.norm(empty.position(np.moveaxis(np.indices((100, 64, 40)), 0, -1)), axis=-1)
    cine = Cine(np.float32(np.clip((40 - radius) / 6 + 0.5, 0, 1))[None, None], geometry)
    section = cine.section(PLANE, (0, 0, 0), pixel=0.25)
    row = round(section.pixel_of((0, 0, 0))[0])
    columns = np.flatnonzero(cine.frame(section, 0, 0)[row] > 0.5)[[0, -1]]
    ends = section.position([(row, column) for column in columns])
    assert Measurement("ruler", tuple(map(tuple, ends)), PLANE).size == pytest.approx(80, rel=0.01)


def test_a_region_has_the_mean_and_deviation_of_its_voxels():
    noise = np.random.default_rng(0).normal(10, 2, (1, 2, 60, 60, 60)).astype(np.float32)
    cine = Cine(noise * np.float32([1, 3])[:, None, None, None], Geometry(voxel_mm=(1, 1, 1)))
    region = in_plane("region", [(-20, -20), (20, -20), (20, 20), (-20, 20)])
    assert region.text(cine, (0, 0)).startswith("16.00 cm², mean ")
    assert float(region.text(cine, (0, 0)).split("±")[1]) == pytest.approx(2, abs=0.11)
    np.testing.assert_allclose(region.curve(cine, 0), [10, 30], rtol=0.02)
    assert "mm" not in in_plane("ruler", [(0, 0), (3, 4)]).size_text(Cine(noise, Geometry()))


def test_a_straight_drag_becomes_a_circle_and_a_thin_outline_stays():
    circle = in_plane("region", [(0, 0), (3, 4.2), (6, 8)]).straight_as_circle()
    assert circle.size == pytest.approx(np.pi * 5**2, rel=0.01)
    np.testing.assert_allclose(np.mean(circle.points, axis=0), (3, 4) @ PLANE.axes[:2])
    wall = in_plane("region", [(0, 0), (60, 0), (60, 3), (0, 3)])
    assert wall.straight_as_circle() == wall


def test_a_measurement_shows_in_its_own_frame_whatever_the_bins():
    ruler = replace(in_plane("ruler", [(0, 0), (3, 4)]), frame=Frame(3, 7, (4, 20)))
    assert str(ruler.frame) == "35% of R-R, end-inspiration"
    for bins, own in (((4, 20), (3, 7)), ((2, 10), (1, 3))):
        cine = Cine(np.zeros((*bins, 4, 4, 4), np.float32), Geometry(voxel_mm=(1, 1, 1)))
        section = cine.section(PLANE, (0, 0, 0))
        seen = [at for at in np.ndindex(bins) if [*measurement_strokes([ruler], cine, section, at)]]
        assert seen == [own]
