from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import emore
from emore import Params
from emore.analysis.metrics.truth import score
from emore.data.scan import ExternalGating
from emore.methods.plus.chain import smoothed
from emore.phantom.oracle import oracle_scan
from tests.cli.test_recon import without_self_gating
from tests.phantoms import tiny

SHORT = Params(max_iterations=6, correct_motion=False)


def test_the_chain_equals_a_sum_over_all_paths():
    rng = np.random.default_rng(0)
    evidence, switching = rng.normal(0, 2, 7), rng.uniform(0.01, 0.4, 6)
    paths = np.array(list(product((0, 1), repeat=7)))
    steps = np.where(np.diff(paths) != 0, switching, 1 - switching)
    chance = np.exp(paths @ evidence) * steps.prod(axis=1)
    np.testing.assert_allclose(
        smoothed(evidence, switching), np.log((chance @ paths) / (chance @ (1 - paths)))
    )


def test_the_resting_pose_is_found_when_it_is_under_half_the_scan():
    phantom = tiny(motion=0.6)
    result = emore.reconstruct(phantom.scan, SHORT, ["emore", "emore-plus"])
    oracle = emore.reconstruct(oracle_scan(phantom), SHORT, "cs")
    paper, plus = (score(result, method, phantom.truth, ssim=False) for method in result.methods)
    assert plus.psnr > score(oracle, "cs", phantom.truth, ssim=False).psnr - 2
    assert plus.psnr > paper.psnr + 3
    assert plus.corrupt_rejected > 0.98
    assert plus.clean_rejected < 0.02
    made = result["emore-plus"]
    np.testing.assert_allclose(made.episodes, phantom.truth.motion_intervals, atol=0.15)
    fitted = result.gating.fitted
    np.testing.assert_allclose(
        made.weights[fitted].sum(axis=1) + made.outlier_weight[fitted], 1, atol=1e-5
    )


def test_spikes_are_rejected_without_their_neighbours():
    phantom = tiny(motion=0.0, spikes=0.01)
    result = emore.reconstruct(phantom.scan, SHORT, "emore-plus")
    scores = score(result, "emore-plus", phantom.truth, ssim=False)
    assert scores.corrupt_rejected > 0.98
    assert scores.clean_rejected < 0.02
    assert np.diff(result["emore-plus"].episodes).sum() < 0.5
    oracle = emore.reconstruct(oracle_scan(phantom), SHORT, "cs")
    assert scores.psnr > score(oracle, "cs", phantom.truth, ssim=False).psnr - 1


def test_of_a_slow_drift_the_middle_is_kept():
    phantom = tiny(motion=0.0, drift_mm=20)
    result = emore.reconstruct(phantom.scan, SHORT, ["emore", "emore-plus"])
    paper, plus = (score(result, method, phantom.truth, ssim=False) for method in result.methods)
    assert plus.psnr > paper.psnr
    thirds = np.array_split(result["emore-plus"].outlier_weight, 3)
    first, middle, last = map(np.nanmean, thirds)
    assert middle < 0.1 < 0.4 < min(first, last)


def test_it_works_without_self_gating_lines():
    phantom = tiny()
    trace = np.column_stack([phantom.scan.times, phantom.truth.breathing])
    scan = replace(
        without_self_gating(phantom.scan), external=ExternalGating(phantom.truth.beats, trace)
    )
    made = emore.reconstruct(scan, SHORT, "emore-plus")["emore-plus"]
    assert np.isfinite(made.image).all()
    np.testing.assert_allclose(made.weights.sum(axis=1) + made.outlier_weight, 1, atol=1e-5)


@pytest.mark.parametrize(("bins", "warned"), [(4, False), (100, True)])
def test_starved_bins_are_reported(bins, warned):
    params = Params(initial_iterations=1, max_iterations=0, cardiac_bins=bins, correct_motion=False)
    made = emore.reconstruct(tiny(motion=0.6).scan, params, "emore-plus")["emore-plus"]
    assert any("Too little clean data" in text for text in made.warnings) == warned
