import csv
import re
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import emore
from emore import InputError
from emore.analysis.function.editing import carried, with_masks
from emore.analysis.function.plots import bland_altman
from emore.analysis.function.segmentation import with_doubts
from emore.view.cine import Cine
from emore.view.short_axis import short_axis_stack
from emore.workflows.cohort.outcome import Outcome, with_function
from emore.workflows.cohort.summary import write_summary
from tests.phantoms import ideal_heart


@pytest.fixture(scope="module")
def truth():
    return ideal_heart()[0]


@pytest.fixture(scope="module")
def measured(truth):
    return emore.measure_function(ideal_heart()[1], truth.apex, truth.mitral)


@pytest.fixture(scope="module")
def one_state(truth):
    """A result with end-expiration alone, and the flags of its landmarks."""
    whole = ideal_heart()[1]
    made = replace(whole["cs"], image=whole["cs"].image[:1, ::2])
    return replace(whole, reconstructions={"cs": made}), [
        "--apex",
        *truth.apex,
        "--valve",
        *truth.mitral,
    ]


def table(text):
    return list(csv.DictReader(text.lstrip("\ufeff").splitlines()))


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
    unseen = np.flatnonzero(np.isin(stored["patient"], np.unique(stored["patient"])[1::2]))[::5]
    dice = []
    for image, drawn in zip(stored["images"][unseen], stored["masks"][unseen] > 0, strict=True):
        found = emore.segment_pool(image, ndimage.center_of_mass(drawn))
        dice.append(2 * (found & drawn).sum() / (found.sum() + drawn.sum()))
    assert np.median(dice) > 0.9


def test_volumes_follow_the_truth_through_beat_and_breath(measured, truth):
    figures, true = measured.ventricles["cs"].function(), truth.ventricle_ml
    np.testing.assert_allclose([one.edv_ml for one in figures], true.max(axis=1), rtol=0.06)
    fractions = 100 * np.ptp(true, axis=1) / true.max(axis=1)
    assert figures[0].ef_percent == pytest.approx(fractions[0], abs=3)
    # These voxels are 6 mm wide, and inspiration blurs the small end-systolic cavity further.
    np.testing.assert_allclose([one.ef_percent for one in figures], fractions, atol=5)
    ratio = np.ptp(true[-1]) / np.ptp(true[0])
    assert figures[-1].sv_ml / figures[0].sv_ml == pytest.approx(ratio, abs=0.07)
    assert figures[0].output_l_per_min == pytest.approx(figures[0].sv_ml * 75 / 1000)


def test_a_click_that_is_4_mm_off_hardly_matters(one_state, truth):
    result, step = one_state[0], 4 / np.array(truth.geometry.voxel_mm) / np.sqrt(3)
    fractions = [
        emore.measure_function(result, truth.apex + apex, truth.mitral + valve)
        .ventricles["cs"]
        .function()[0]
        .ef_percent
        for apex, valve in ((0 * step, 0 * step), (step, 0 * step), (0 * step, -step))
    ]
    assert np.ptp(fractions) < 2


def test_contours_are_stored_and_kept(measured, tmp_path):
    ventricle = measured.ventricles["cs"]
    emptied = with_masks(ventricle, ventricle.masks & (np.arange(15) != 6)[:, None, None])
    replace(measured, ventricles={"cs": emptied}).save(tmp_path / "result.h5")
    again = emore.measure_function(emore.read_result(tmp_path / "result.h5")).ventricles["cs"]
    assert again.edited
    assert again.function() == emptied.function() != ventricle.function()


def test_a_frame_out_of_step_is_flagged(measured):
    masks = measured.ventricles["cs"].masks.copy()
    masks[1, 15, 4:7] = False
    assert np.argwhere(
        with_doubts(replace(measured.ventricles["cs"], masks=masks)).doubtful
    ).tolist() == [[1, 15]]


def test_a_correction_fades_over_its_neighbours():
    radius = np.hypot(*(np.indices((60, 60)) - 30))
    before = np.broadcast_to(radius < 12, (2, 8, 2, 60, 60))
    after = before.copy()
    after[0, 0, 1] = radius < 18
    radii = np.sqrt(carried(before, after).sum(axis=(3, 4)) / np.pi)
    np.testing.assert_allclose(radii[0, :, 1], [18, 16, 14, 12, 12, 12, 14, 16], atol=0.5)
    np.testing.assert_allclose([radii[1, 0, 1], radii[0, 0, 0]], 12, atol=0.3)


def test_the_command_writes_its_table_report_stack_and_masks(cli, one_state, tmp_path):
    (result, marks), path = one_state, tmp_path / "result.h5"
    result.save(path)
    outputs = {"-o": "f.csv", "--report": "r.pdf", "--stack": "stack", "--masks-out": "m.nii.gz"}
    words = [word for flag, name in outputs.items() for word in (flag, tmp_path / name)]
    outcome = cli("function", path, *marks, *words)
    (row,) = table((tmp_path / "f.csv").read_text("utf-8"))
    assert list(row) == ["method", "respiratory_state", "edv_ml", "esv_ml", "sv_ml", "ef_percent"]
    assert table(outcome.out) == [row]
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) == 3
    assert emore.read_result(tmp_path / "stack")["cs"].image.shape[::4] == (1, 12)

    masks = nibabel.load(tmp_path / "m.nii.gz")
    counted = masks.get_fdata().sum(axis=(0, 1, 2)) * np.prod(masks.header.get_zooms()[:3]) / 1000
    assert counted.max() == pytest.approx(float(row["edv_ml"]), rel=0.04)
    (again,) = table(cli("function", path, *marks, "--masks", tmp_path / "m.nii.gz").out)
    assert float(again["edv_ml"]) == pytest.approx(counted.max(), rel=0.03)
    assert "already exists" in cli("function", path, *marks, *words).err
    assert "also an input" in cli("function", path, *marks, "-o", path, "--overwrite").err
    emore.export_result(result, tmp_path / "image.nii")
    assert "or an image" in cli("function", path, *marks, "--masks", tmp_path / "image.nii").err


def test_without_a_voxel_size_there_are_no_millilitres(cli, one_state, tmp_path):
    replace(one_state[0], geometry=emore.Geometry()).save(tmp_path / "result.h5")
    outcome = cli("function", tmp_path / "result.h5", *one_state[1])
    (row,) = table(outcome.out)
    assert row["edv_ml"] == row["sv_ml"] == ""
    assert 45 < float(row["ef_percent"]) < 70
    assert "no millilitres" in outcome.err


@pytest.mark.parametrize(
    ("apex", "valve", "message"),
    [
        (None, None, "both needed"),
        ((1, 2, 3), None, "both needed"),
        ((99, 2, 3), (20, 20, 20), "apex lies outside"),
        ((20, 20, 21), (20, 20, 20), "no left ventricle"),
        ((1, 2), (20, 20, 20), "apex has shape"),
    ],
)
def test_bad_landmarks_are_named(one_state, apex, valve, message):
    with pytest.raises(InputError, match=message):
        emore.measure_function(one_state[0], apex, valve)


def test_the_stack_lies_where_its_geometry_says(truth):
    positions = Cine(truth.image, truth.geometry).position(
        np.moveaxis(np.indices(truth.image.shape[2:]), 0, -1)
    )
    cine = Cine((positions @ [1.0, 2.0, 3.0]).astype(np.float32)[None, None], truth.geometry)
    stack = short_axis_stack(cine, *cine.position([truth.apex, truth.mitral]))
    middle = len(stack.magnitude[0, 0]) // 2
    for voxel in ((middle, middle, 1), (middle - 5, middle + 3, 8)):
        assert stack.magnitude[0, 0][voxel] == pytest.approx(
            stack.position(voxel) @ [1, 2, 3], abs=0.01
        )
    np.testing.assert_allclose(
        stack.position((middle, middle, 1)), cine.position(truth.mitral), atol=1e-6
    )


def test_a_cohort_collects_the_volumes(one_state, truth, tmp_path):
    result = replace(
        one_state[0], reconstructions=dict.fromkeys(("emore", "cs"), one_state[0]["cs"])
    )
    first = with_function(Outcome(tmp_path / "scan.h5", tmp_path / "a.h5", "made"), result, truth)
    outcomes = [first, replace(first, output=tmp_path / "b.h5")]
    for outcome in outcomes:
        outcome.thumbnail.parent.mkdir(exist_ok=True)
        outcome.thumbnail.write_bytes(b"")
    write_summary(tmp_path, "Cohort", outcomes)
    assert len(table((tmp_path / "function.csv").read_text("utf-8"))) == 4
    assert "Bland–Altman plots of EMORe and CS" in (tmp_path / "summary.html").read_text("utf-8")


def test_the_limits_of_agreement():
    (axes,) = bland_altman({"edv_ml": np.array([[101, 100], [123, 120], [np.nan, 1]])}, "AB").axes
    levels = sorted(line.get_ydata()[0] for line in axes.lines[1:])
    np.testing.assert_allclose(levels, 2 + 1.96 * np.sqrt(2) * np.array([-1, 0, 1]))
