"""Readers see a 2D cine or a stack of thick slices in the plane that it was acquired in."""

import numpy as np
import pytest

from emore import InputError
from emore.data.geometry import Geometry
from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES, nearest_standard
from emore.workflows.study.blinding import blinded_pair, settled
from emore.workflows.study.design import DEFAULT_VIEWS, View
from emore.workflows.study.key import read_key
from emore.workflows.study.package import Package
from tests.io.dicom_writer import ALONG, DOWN, THROUGH, write_study
from tests.workflows.study.builders import beating

SHORT_AXIS = Geometry((1.5, 1.5, 8), (DOWN, ALONG, THROUGH))


@pytest.mark.parametrize("slices", [slice(4, 5), slice(None)], ids=["2D", "stack"])
def test_readers_see_one_acquired_slice(slices):
    cines = [Cine(beating()[:1, ..., slices], SHORT_AXIS)] * 2
    acquired = np.sort(beating()[0, ..., 4].reshape(6, -1))
    nearest = View(plane=STANDARD_PLANES[nearest_standard(THROUGH)])
    between = View(through=tuple(3 * THROUGH))
    for views in (DEFAULT_VIEWS, [nearest], [between]):
        (view,) = settled(cines, views)
        shown = np.sort(blinded_pair(cines, view).levels[0].reshape(6, -1))
        np.testing.assert_allclose(shown / shown.mean(), acquired / acquired.mean(), rtol=1e-3)


def test_only_a_stack_can_be_cut_across_and_thin_slices_stay_sagittal():
    across = STANDARD_PLANES["axial"].turned((5, 0, 0))
    assert settled([Cine(beating(), SHORT_AXIS)] * 2, [View(plane=across)])[0].plane == across
    with pytest.raises(InputError, match="single slice"):
        settled([Cine(beating()[..., :1], SHORT_AXIS)] * 2, [View(plane=across)])
    thin = Geometry((1.5, 1.5, 3), SHORT_AXIS.directions)
    assert settled([Cine(beating(), thin)] * 2, [View()])[0].plane_name == "sagittal"


def test_a_study_takes_the_chosen_cine_of_each_dicom_study(cli, tmp_path):
    for name in ("p1", "p1_cs"):
        write_study(tmp_path / "cases" / name)
    (tmp_path / "design.toml").write_text('[[view]]\nstates = ["end-expiration"]')
    command = ("study", "new", tmp_path / "cases", "-o", tmp_path / "s")
    command += ("--method", "cs", "--method", "imported", "--design", tmp_path / "design.toml")
    assert "2 cines here" in cli(*command).err
    assert cli(*command, "--cine", "sax").status == 0
    (item,) = read_key(tmp_path / "s-key.json").items
    assert abs(item.view.plane.axes[2] @ THROUGH) == pytest.approx(1)
    frames = Package.open(next((tmp_path / "s").rglob("*.reading"))).frames(0)
    assert sorted(frames.shape[2:]) == [10, 12] and frames.min() > 0
