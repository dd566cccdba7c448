"""Contours and volumes, against hearts of known size and against experts' contours."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import emore
from emore import InputError
from emore.analysis.function import networks
from emore.analysis.function.long_axis import LongAxis, proposed, refined
from emore.analysis.function.measure import segment_methods
from emore.analysis.function.sampling import SliceGrid, Slicer
from emore.analysis.function.segmentation import segment_ventricle
from emore.view.cine import Cine
from tests.hearts import BEAT, Heart, cine_of, measured, scanned, with_image
from tests.phantoms import ideal_heart

NORMAL = Heart()
STACK = Heart(voxel_mm=(1.6, 1.6, 10.0))
SEEDED = settings(max_examples=15, derandomize=True, database=None, deadline=None)


def figures(result):
    return next(iter(result.ventricles.values())).function()[0]


@pytest.mark.parametrize("start", [(40, 44), (50, 38)])
def test_a_pool_is_found_behind_a_papillary_muscle_and_short_of_the_fat(start):
    rows, columns = np.indices((90, 90))
    radius = np.hypot(rows - 42, columns - 45)
    image = np.select([radius < 18, radius < 25, radius < 29], [1.0, 0.25, 0.9], 0.1)
    image[np.hypot(rows - 42, columns - 60) < 4.5] = 0.25
    noisy = ndimage.gaussian_filter(image, 0.7) + np.random.default_rng(0).normal(0, 0.03, (90, 90))
    mask = emore.segment_pool(noisy, start)
    assert mask[radius < 16.5].all()
    assert not mask[radius > 19.5].any()


def test_real_images_agree_with_the_cardiologists_contours(public_data):
    stored = np.load(public_data / "anatomy" / "labelled_short_axis.npz")
    held_out = ("SC-HF-I-02", "SC-HF-NI-04", "SC-HYP-03", "SC-N-03")
    unseen = np.flatnonzero(np.isin(stored["patient"], held_out))[::3]
    dice = []
    for image, drawn in zip(stored["images"][unseen], stored["masks"][unseen] > 0, strict=True):
        found = emore.segment_pool(image, ndimage.center_of_mass(drawn))
        dice.append(2 * (found & drawn).sum() / (found.sum() + drawn.sum()))
    assert np.median(dice) > 0.9


def test_a_real_hypertrophic_heart_is_measured_without_a_click(public_data):
    with np.load(public_data / "anatomy" / "acdc_check.npz") as stored:
        images, masks, voxel = (
            stored[f"patient021-HCM/{n}"] for n in ("images", "masks", "voxel_mm")
        )
    beat = np.moveaxis(images, -1, 0).repeat(2, axis=0).astype(np.float32)
    (found,) = segment_ventricle(Cine(beat[None], emore.Geometry(tuple(voxel))), None).function()
    full, empty = masks.sum(axis=(0, 1, 2)) * voxel.prod() / 1000
    assert found.edv_ml == pytest.approx(full, rel=0.15)
    assert found.ef_percent == pytest.approx(100 * (1 - empty / full), abs=7)


def test_volumes_follow_the_truth_through_beat_and_breath():
    truth, result = ideal_heart()
    # To save time: only both ends of the breath.
    result, true = with_image(result, result["cs"].image[::3]), truth.ventricle_ml[::3]
    ventricle = emore.measure_function(result, truth.apex, truth.mitral).ventricles["cs"]
    found = ventricle.function()
    np.testing.assert_allclose([one.edv_ml for one in found], true.max(axis=1), rtol=0.06)
    fractions = 100 * np.ptp(true, axis=1) / true.max(axis=1)
    assert found[0].ef_percent == pytest.approx(fractions[0], abs=3)
    # These voxels are 6 mm wide, and inspiration blurs the small end-systolic cavity further.
    np.testing.assert_allclose([one.ef_percent for one in found], fractions, atol=5)
    ratio = np.ptp(true[-1]) / np.ptp(true[0])
    assert found[-1].sv_ml / found[0].sv_ml == pytest.approx(ratio, abs=0.07)
    assert found[0].output_l_per_min == pytest.approx(found[0].sv_ml * 75 / 1000)
    assert not ventricle.doubtful.any()


@pytest.mark.parametrize(
    "heart",
    [NORMAL, STACK, replace(STACK, radii=(21, 9), wall=16), replace(STACK, radii=(35, 32), wall=6)],
    ids=["3D", "stack", "hypertrophic", "dilated"],
)
def test_hearts_of_known_volume(heart):
    ventricle = measured(heart).ventricles["cs"]
    true = [heart.volume(squeeze) for squeeze in BEAT]
    np.testing.assert_allclose(ventricle.volumes()[0], true, atol=0.06 * true[0])
    assert ventricle.function()[0].ef_percent == pytest.approx(heart.ef_percent, abs=3)
    assert ventricle.function()[0].flag == ""


def test_the_grid_does_not_matter():
    fine = figures(measured(Heart(voxel_mm=(1.7, 1.7, 1.7))))
    assert fine.edv_ml == pytest.approx(figures(measured(NORMAL)).edv_ml, rel=0.03)
    assert fine.ef_percent == pytest.approx(figures(measured(NORMAL)).ef_percent, abs=2)


def test_a_click_that_is_4_mm_off_hardly_matters():
    slipped = NORMAL.marks + 4 / np.sqrt(3) * np.array([[1, 1, 1], [-1, -1, -1]])
    (found,) = segment_ventricle(cine_of(NORMAL), slipped).function()
    assert found.ef_percent == pytest.approx(figures(measured(NORMAL)).ef_percent, abs=1)


def test_both_clicks_in_one_coronal_slice_are_forgiven():
    flat = NORMAL.marks * (1, 0, 1)
    assert np.linalg.norm(flat - NORMAL.marks, axis=1).min() > 15
    ventricle = segment_ventricle(cine_of(NORMAL), flat)
    assert np.linalg.norm(ventricle.marks - NORMAL.marks, axis=1).max() < 4
    assert ventricle.function()[0].esv_ml == pytest.approx(
        figures(measured(NORMAL)).esv_ml, rel=0.04
    )


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)], ids=["as it is", "mirrored"])
def test_both_ends_are_proposed_without_a_click(order):
    cine = cine_of(NORMAL)
    axis = proposed(replace(cine, magnitude=cine.magnitude.transpose(0, 1, *np.add(order, 2))))
    assert np.linalg.norm([axis.apex, axis.valve] - NORMAL.marks[:, order], axis=1).max() < 4


def test_a_real_3d_ventricle_is_proposed_and_flagged_if_part_of_it_is_missing(public_data):
    """These images have no contours, so the proposal is held against a start 15 mm away."""
    cine, cut_off = (
        Cine.of(emore.read_result(public_data / "anatomy" / f"whole_heart_{n}.nii.gz"), "imported")
        for n in ("007", "019")
    )
    beat = replace(cut_off, magnitude=cut_off.magnitude.repeat(3, axis=1))
    assert "does not hold the whole ventricle" in segment_ventricle(beat, None).reasons()
    axis = proposed(cine)
    again = refined(cine, LongAxis.marked(cine, axis.apex + 8.7, axis.valve - 8.7))
    assert 65 < np.linalg.norm(axis.apex - axis.valve) < 115
    assert axis.apex[2] < axis.valve[2] - 20
    assert np.linalg.norm([again.apex - axis.apex, again.valve - axis.valve], axis=1).max() < 6


@pytest.mark.parametrize("level", [0, 1], ids=["black", "noise"])
def test_where_there_is_no_heart_none_is_found(level):
    noise = level * np.random.default_rng(0).rayleigh(size=(1, 3, 40, 40, 40)).astype(np.complex64)
    result = with_image(scanned(NORMAL), noise)
    with pytest.raises(InputError, match="No whole left ventricle was recognised"):
        emore.measure_function(result)
    with pytest.raises(InputError, match="no bright blood pool"):
        emore.measure_function(result, (10, 10, 10), (25, 25, 25))


def test_exact_marks_set_the_base_and_a_far_one_is_flagged():
    usual = measured(NORMAL).ventricles["cs"]
    lowered = usual.marks + np.outer([0, 16], usual.axes[0])
    ventricle = segment_ventricle(cine_of(NORMAL), lowered, exact=True)
    np.testing.assert_allclose(
        [ventricle.valves[0, 0], *ventricle.marks], lowered[[1, 0, 1]], atol=0.5
    )
    lost = usual.volumes()[0, 0] - ventricle.volumes()[0, 0]
    assert lost == pytest.approx(np.pi * 23.5**2 * 16 / 1000, rel=0.15)
    assert "away from its mark" in ventricle.function()[0].flag


def test_a_base_without_landmarks_is_flagged_in_every_image():
    heart = Heart(marked_base=False)
    result = replace(
        scanned(heart), reconstructions=dict.fromkeys(("cs", "emore"), scanned(heart)["cs"])
    )
    for ventricle in segment_methods(result, ["cs", "emore"], heart.marks, exact=False).values():
        assert "away from its mark" in ventricle.reasons()


def test_a_marked_slice_counts_whole_and_the_outer_faces_are_inside():
    # Without the slices of the atrium, and those beyond the apex.
    cropped = with_image(scanned(STACK), scanned(STACK)["cs"].image[..., 2:11])
    on_faces = emore.measure_function(cropped, (41, 41, 8.5), (41, 41, -0.5))
    in_slices = emore.measure_function(cropped, (41, 41, 8), (41, 41, 0.3))
    assert figures(on_faces).edv_ml == pytest.approx(STACK.volume(0), rel=0.06)
    assert figures(in_slices).edv_ml == pytest.approx(figures(on_faces).edv_ml, rel=0.005)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda image: image[..., :7], "whole ventricle"),
        (lambda image: image[:, [0, 0, 0, 0]], "implausible"),
        (lambda image: image + 2.8, "hardly darker"),
        (lambda image: image + np.random.default_rng(0).normal(0, 0.4, image.shape), "uncertain"),
    ],
    ids=["apex missing", "no beat", "no contrast", "noise"],
)
def test_images_that_cannot_be_trusted_are_flagged(change, reason):
    cine = cine_of(STACK)
    spoilt = replace(cine, magnitude=np.abs(change(cine.magnitude)).astype(np.float32))
    marks = spoilt.position([(41, 41, 6), (41, 41, 2)])
    assert reason in segment_ventricle(spoilt, marks, exact=True).function()[0].flag


def test_coarse_voxels_are_flagged():
    cine = cine_of(NORMAL)
    coarse = ndimage.zoom(cine.magnitude, (1, 1, *[17 / 44] * 3), order=1)
    geometry = replace(cine.geometry, voxel_mm=(8.0, 8.0, 8.0))
    ventricle = segment_ventricle(Cine(coarse, geometry), NORMAL.marks, exact=True)
    assert "too coarse" in ventricle.function()[0].flag


@pytest.mark.parametrize(
    ("apex", "valve", "message"),
    [
        ((1, 2, 3), None, "both needed"),
        ((99, 2, 3), (20, 20, 20), "apex lies outside"),
        ((np.nan, 2, 3), (20, 20, 20), "apex lies outside"),
        ((20, 20, 21), (20, 20, 20), "no left ventricle"),
        ((1, 2), (20, 20, 20), "apex has shape"),
    ],
)
def test_bad_landmarks_are_named(apex, valve, message):
    with pytest.raises(InputError, match=message):
        emore.measure_function(scanned(NORMAL), apex, valve)


@SEEDED
@given(
    voxel=st.tuples(st.floats(2, 4), st.floats(2, 4), st.floats(2, 10)),
    direction=st.tuples(st.floats(-1, 1), st.floats(-1, 1), st.floats(0.2, 1)),
)
def test_slices_lie_where_their_grid_says(voxel, direction):
    blank = Cine(np.zeros((1, 1, 40, 40, 40), np.float32), emore.Geometry(voxel))
    ramp = blank.position(np.moveaxis(np.indices((40, 40, 40)), 0, -1)) @ (1.0, 2.0, 3.0)
    cine = replace(blank, magnitude=ramp.astype(np.float32)[None, None])
    end = 10 * np.divide(direction, np.linalg.norm(direction))
    grid = replace(SliceGrid.between(cine, end, -end, mm=1, margin_mm=0), side=16)
    expected = grid.position(grid.levels[:, None, None], grid.offsets) @ (1, 2, 3)
    np.testing.assert_allclose(Slicer(cine, grid).cut((0, 0)), expected, atol=0.3)


@pytest.mark.parametrize("view", range(8))
def test_every_view_is_turned_back(view, monkeypatch):
    seen, slices = [], np.random.default_rng(0).random((2, 16, 16))
    monkeypatch.setattr(networks, "_run", lambda _, image: seen.append(image) or image[None])
    np.testing.assert_array_equal(networks.segment_slices(slices, view)[0], slices)
    assert np.array_equal(seen[0], slices) == (view == 0)
