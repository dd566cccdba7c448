"""Correcting lasting poses, and the locally low-rank regulariser."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import emore
from emore import Params
from emore.backends.device import Device
from emore.engine.regularisers.low_rank import shrinkage
from emore.methods.plus.motion.registration import Alignment, register
from emore.methods.plus.motion.rigid import Rigid, moved, positions
from emore.phantom.timeline import Timeline
from emore.utils.arrays import to_kspace
from emore.workflows.describe import result_facts
from emore.workflows.replay import replay
from tests.engine.problems import complex_noise
from tests.phantoms import tiny

RESTLESS = {"motion": 0.0, "poses": 3, "readouts": 12_000, "coils": 8}


def plus(scan, **changes):
    return emore.reconstruct(scan, Params(**changes), "emore-plus")


@pytest.fixture(scope="module")
def corrected():
    return plus(tiny(**RESTLESS).scan)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(pose=st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_shears_move_a_blob_where_the_matrix_does(pose):
    spacing = (2.0, 2.1, 1.9)
    x, y, z = positions((24, 25, 28), spacing)
    motion = Rigid(Rotation.from_rotvec(0.2 * np.array(pose[3:])), 3 * np.array(pose[:3]))

    def blob(at):
        return np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2 + (z - at[2]) ** 2) / 20)

    centre = np.array([6.0, -5.0, 4.0])
    np.testing.assert_allclose(
        moved(blob(centre), motion, spacing), blob(motion.apply(centre)), atol=1e-3
    )


@pytest.mark.parametrize("shift", [4.0, -12.0])
def test_a_shift_along_the_body_is_found_under_surface_coils_that_stay(shift):
    spacing = np.full(3, 6.0)
    x, y, z = positions((32, 28, 26), spacing)
    coils = np.array(
        [np.exp(side * y / 40 - (x / 120) ** 2 + 1j * x / 90) + 0 * z for side in (1, -1)]
    )

    def body(along):
        fat = 2 * np.exp(-(((np.hypot(y, z) - 58) / 7) ** 2))
        return fat + np.exp(-((((x - along) ** 2 + (y - 8) ** 2 + z**2) / 30**2) ** 3))

    pose = to_kspace(coils * body(shift), (2, 3)).astype(np.complex64)
    found = register((coils * body(0)).astype(np.complex64), pose, np.ones((28, 26)), spacing)
    np.testing.assert_allclose(found.motion.shift, (shift, 0, 0), atol=0.4)


def test_a_pose_that_would_do_harm_stays_rejected(monkeypatch):
    # Registration that is 20 mm off, and does not notice.
    wrong = Alignment(Rigid(shift=np.array([0.0, 20, 0])), unexplained=0)
    monkeypatch.setattr("emore.methods.plus.motion.transport.register", lambda *_: wrong)
    made = plus(tiny(**RESTLESS).scan, max_iterations=1, preview=True)["emore-plus"]
    assert [(item.readouts > 0, item.applied) for item in made.evidence] == [(True, False)] * 3
    assert made.history[-1].rejected > 0.7
    assert "could not correct" in made.warnings[0]


def test_poses_are_measured_in_the_patients_axes(corrected):
    timeline = Timeline.of(emore.PhantomSpec.preset("tiny", seed=100, **RESTLESS))
    table = corrected["emore-plus"].corrected
    assert np.diff(table[:, :2]).sum() > 0.72 * timeline.times[-1]
    true = timeline.poses[np.searchsorted(timeline.times, table[:, :2].mean(axis=1))]
    np.testing.assert_allclose(table[:, 2:5], true[:, :3], atol=1.5)
    np.testing.assert_allclose(table[:, 5:], true[:, 3:], atol=0.7)
    assert sum(label == "Corrected pose" for label, _ in result_facts(corrected)) == len(table)


def test_corrected_data_improve_the_image(corrected):
    phantom = tiny(**RESTLESS)
    rejecting = plus(phantom.scan, correct_motion=False)
    with_it, without = (
        emore.score(one, "emore-plus", phantom.truth, ssim=False) for one in (corrected, rejecting)
    )
    assert with_it.heart_psnr > without.heart_psnr + 1
    assert with_it.corrupt_rejected < 0.05 < 0.95 < without.corrupt_rejected


def test_poses_are_stored_and_replayed(corrected, tmp_path):
    corrected.save(tmp_path / "result.h5")
    stored = emore.read_result(tmp_path / "result.h5")
    np.testing.assert_array_equal(stored["emore-plus"].corrected, corrected["emore-plus"].corrected)
    again = replay(tiny(**RESTLESS).scan, stored)
    np.testing.assert_array_equal(again["emore-plus"].image, corrected["emore-plus"].image)


def test_a_bent_body_stays_rejected():
    made = plus(tiny(**RESTLESS, deformation_mm=12.0).scan, max_iterations=1)["emore-plus"]
    assert not len(made.corrected)
    assert made.history[-1].rejected > 0.7


@pytest.mark.parametrize("changes", [{"motion": 0}, {"motion": 0, "coughs": 20}])
def test_without_lasting_poses_nothing_changes(changes):
    on, off = (
        plus(tiny(**changes).scan, correct_motion=correct, preview=True)["emore-plus"]
        for correct in (True, False)
    )
    np.testing.assert_array_equal(on.image, off.image)


def test_without_a_voxel_size_no_millimetres_are_given():
    scan = replace(tiny(**RESTLESS, asymmetric_echo=0.2).scan, geometry=emore.Geometry())
    table = plus(scan, max_iterations=0, preview=True)["emore-plus"].corrected
    assert len(table)
    assert np.isnan(table[:, 2:5]).all()
    assert np.isfinite(table[:, 5:]).all()


def test_the_shrinkage_equals_that_of_the_singular_values():
    blocks = complex_noise(np.random.default_rng(0), 3, 6, 20)
    left, values, right = np.linalg.svd(blocks, full_matrices=False)
    expected = left * (values**3 / (values**2 + 4.0**2))[:, None] @ right
    np.testing.assert_allclose(
        blocks + shrinkage(blocks, 4.0, Device()) @ blocks, expected, atol=1e-5
    )


def test_low_rank_is_a_choice_for_any_method_and_beats_total_variation():
    phantom = tiny(motion=0)
    results = [
        emore.reconstruct(phantom.scan, Params(regulariser=r), "cs") for r in ("tv", "low-rank")
    ]
    tv, low_rank = (emore.score(one, "cs", phantom.truth, ssim=False) for one in results)
    assert low_rank.heart_psnr > tv.heart_psnr + 0.3
