"""The claims of the method, at a size that is quick to test. benchmarks/quality.py has more."""

from dataclasses import replace

import numpy as np
import pytest

import emore
from emore.analysis.metrics.truth import delayed, score
from emore.data.result import Reconstruction, Result
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from tests.phantoms import tiny


@pytest.mark.parametrize(("motion", "least_gain"), [(0, -0.3), (0.2, 6), (0.4, 6)])
def test_emore_beats_cs_under_bulk_motion_and_emore_plus_beats_both(motion, least_gain):
    phantom = simulate(replace(PRESETS["small"], seed=111, motion=motion))
    result = emore.reconstruct(phantom.scan, methods=["emore", "cs", "emore-plus"])
    paper, cs, plus = (score(result, method, phantom.truth, ssim=False) for method in result)
    assert paper.psnr - cs.psnr > least_gain
    assert plus.psnr > max(paper.psnr, cs.psnr) + 1
    assert plus.heart_psnr > max(paper.heart_psnr, cs.heart_psnr) + 1


def test_scores_follow_their_definitions_and_allow_for_a_delay():
    truth = tiny().truth
    image = np.roll(truth.image, 3, axis=1) + 0.01 * truth.image.max()
    imported = Result(
        reconstructions={"cs": Reconstruction(image=image, outlier_weight=np.empty(0))}
    )
    scores = score(imported, "cs", truth)
    assert (scores.psnr, scores.heart_psnr) == pytest.approx((40, 40), abs=0.01)
    assert 0.9 < scores.ssim < 1
    assert np.isnan(scores.brier)


def test_a_delay_of_part_of_a_bin_shifts_a_sine_exactly():
    phase = np.arange(20).reshape(1, 20, 1, 1, 1) / 20
    shifted = delayed(np.cos(2 * np.pi * phase).astype(np.float32), 0.07)
    np.testing.assert_allclose(shifted, np.cos(2 * np.pi * (phase + 0.07)), atol=1e-5)


def test_the_brier_score_of_hard_bins_counts_the_wrong_ones():
    phantom = tiny()
    truth = phantom.truth
    bins = np.column_stack([truth.respiratory_bin, truth.cardiac_bin])
    bins[1::4, 0] = (bins[1::4, 0] + 1) % 4
    scan = replace(phantom.scan, external=emore.data.scan.ExternalGating(bins=bins))
    result = emore.reconstruct(scan, emore.Params(initial_iterations=1, max_iterations=0), "cs")
    expected = np.where(truth.corrupt, 1, 2 * (np.arange(scan.count) % 4 == 1))[
        result.gating.fitted
    ]
    assert score(result, "cs", truth, ssim=False).brier == pytest.approx(expected.mean(), abs=0.02)
