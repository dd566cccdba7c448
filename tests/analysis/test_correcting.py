"""Corrections, doubts about masks, and what is stored."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emore
from emore.analysis.function.doubts import is_stale, with_doubts
from emore.analysis.function.draft import Draft
from emore.analysis.function.editing import carried
from emore.data.ventricle import Doubt, Ventricle
from tests.hearts import Heart, measured


def cylinder(phases=20):
    """Two respiratory states of a cavity whose radius swings between 15 and 22 pixels."""
    radii = 18.5 + 3.5 * np.cos(np.linspace(0, 2 * np.pi, phases, endpoint=False))
    masks = np.zeros((2, phases, 15, 96, 96), bool)
    masks[:, :, 2:14] = np.hypot(*(np.indices((96, 96)) - 48)) < radii[:, None, None, None]
    return Ventricle(
        masks=masks,
        doubtful=np.zeros((2, phases), bool),
        valves=np.zeros((2, phases, 3)),
        lengths=np.full((2, phases), 80.0),
        axes=np.eye(3),
        pixel=1.1,
        has_millimetres=True,
    )


def test_a_frame_out_of_step_or_out_of_shape_is_flagged():
    ventricle = cylinder()
    assert not with_doubts(ventricle).doubtful.any()
    ventricle.masks[1, 15, 2:5] = False
    ventricle.masks[0, 1, 7, :48] = False
    flagged = with_doubts(ventricle)
    assert np.argwhere(flagged.doubtful).tolist() == [[0, 1], [1, 15]]
    assert [one.flag for one in flagged.function()] == [
        "the cavity has an implausible shape",
        "the volume jumps between frames",
    ]


def test_a_correction_fades_over_its_neighbours():
    radius = np.hypot(*(np.indices((60, 60)) - 30))
    before = np.broadcast_to(radius < 12, (8, 60, 60))
    radii = np.sqrt(carried(before, 0, radius < 18).sum(axis=(1, 2)) / np.pi)
    np.testing.assert_allclose(radii, [18, 16, 14, 12, 12, 12, 14, 16], atol=0.5)


def test_a_stroke_settles_the_doubt_about_its_own_frame_only():
    causes = np.zeros((2, 20), int)
    causes[0, 4:6], causes[0, 5] = Doubt.UNSURE, Doubt.UNSURE | Doubt.CUT_OFF
    causes[0, 3] = Doubt.UNSURE
    draft = Draft(with_doubts(cylinder(), causes))
    for phase in (4, 5):
        draft.brush((0, phase, 7), (48, 66), (50, 66), 3, erase=False)
        draft.lift()
    assert draft.ventricle().causes[0, 3:6].tolist() == [Doubt.UNSURE, 0, Doubt.CUT_OFF]


POINTS = st.tuples(st.floats(-10, 105), st.floats(-10, 105))
PLACES = st.tuples(st.integers(0, 1), st.integers(0, 3), st.integers(6, 7))


@settings(max_examples=12, derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(PLACES, POINTS, POINTS, st.floats(1, 14), st.booleans()), max_size=5))
def test_any_strokes_can_be_undone_and_redone(strokes):
    original = cylinder(phases=4)
    draft = Draft(original)
    for place, start, end, radius, erase in strokes:
        draft.brush(place, start, end, radius, erase=erase)
        if min(end) >= 0 and max(end) <= 95:
            assert draft.masks[place][round(end[0]), round(end[1])] != erase
    draft.lift()
    drawn = draft.masks.copy()
    while draft.undo():
        pass
    assert draft.ventricle() is original
    np.testing.assert_array_equal([draft.masks, original.masks], [cylinder(phases=4).masks] * 2)
    while draft.redo():
        pass
    np.testing.assert_array_equal(draft.ventricle().masks, drawn)


@pytest.fixture
def corrected(tmp_path):
    """A file whose contours lack a slice, and those contours."""
    result = measured(Heart())
    draft = Draft(result.ventricles["cs"])
    draft.brush((0, 0, 6), (48, 48), (48, 48), 60, erase=True)
    draft.lift()
    replace(result, ventricles={"cs": draft.ventricle()}).save(tmp_path / "result.h5")
    return tmp_path / "result.h5", draft.ventricle()


def test_contours_are_stored_and_kept_with_their_flags(corrected):
    path, ventricle = corrected
    again = emore.measure_function(emore.read_result(path)).ventricles["cs"]
    assert again.edited and "shape" in again.function()[0].flag
    assert again.function() == ventricle.function() != measured(Heart()).ventricles["cs"].function()
    np.testing.assert_array_equal(again.marks, ventricle.marks)


def test_contours_of_an_earlier_release_open_whole(corrected):
    path, ventricle = corrected
    with h5py.File(path, "r+") as file:
        del file["cs/ventricle/causes"], file["cs/ventricle/marks"]
    old = emore.measure_function(emore.read_result(path)).ventricles["cs"]
    np.testing.assert_array_equal(old.masks, ventricle.masks)
    assert old.function()[0] == replace(ventricle.function()[0], flag="the border is uncertain")
    marks = np.array([[80.0, 0, 0], [0, 0, 0]])
    assert not is_stale(cylinder(), marks)
    assert is_stale(cylinder(), marks + np.array([[0], [2]]))


def test_marks_that_moved_flag_the_kept_contours_and_measuring_moves_them_back():
    result = measured(Heart())
    apex, mitral = (result.ventricles["cs"].marks + 5).tolist()
    moved = replace(result, view={"screen": {"apex": apex, "mitral": mitral}})
    assert "marks were moved" in emore.measure_function(moved).ventricles["cs"].function()[0].flag
    again = emore.measure_function(emore.measure_function(replace(moved, ventricles={})))
    assert again.ventricles["cs"].function()[0].flag == ""
    np.testing.assert_allclose(again.view["screen"]["apex"], Heart().marks[0], atol=3)
