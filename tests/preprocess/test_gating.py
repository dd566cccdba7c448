from dataclasses import replace

import numpy as np
import pytest

from emore import InputError, Params
from emore.analysis.metrics.truth import gating_accuracy
from emore.data.scan import ExternalGating
from emore.preprocess.gating.lines import find_self_gating
from emore.preprocess.survey import survey_scan
from tests.cli.test_recon import without_self_gating
from tests.engine.problems import complex_noise
from tests.phantoms import tiny


def gate(scan, **values):
    return survey_scan(scan).gate(Params(**values))


@pytest.mark.parametrize(
    ("seed", "motion", "rate", "tr"),
    [(101, 0, 45, 0.005), (102, 0.4, 130, 0.003), (103, 0.3, 70, 0.004), (104, 0.1, 100, 0.005)],
)
def test_bins_agree_with_the_truth(seed, motion, rate, tr):
    phantom = tiny(seed=seed, motion=motion, heart_rate=rate, tr=tr)
    gating = gate(phantom.scan)
    expiration_first, within_one_bin = gating_accuracy(gating, phantom.truth)
    assert expiration_first
    assert within_one_bin >= 0.95
    counts = np.bincount(gating.respiratory_bin[gating.fitted])
    assert np.ptp(counts) < 0.02 * counts.mean()


def test_the_signs_do_not_depend_on_knowing_the_orientation():
    phantom = tiny()
    unknown = replace(phantom.scan.geometry, directions=None)
    mirrored = replace(
        phantom.scan, readouts=-phantom.scan.readouts[:][:, :, ::-1], geometry=unknown
    )
    assert gating_accuracy(gate(mirrored), phantom.truth)[0]


@pytest.mark.parametrize("motion", [0, 0.3])
def test_breathing_in_four_steps_is_not_taken_for_bulk_motion(motion):
    phantom = tiny(seed=205, motion=motion, exact_states=True, readouts=16_000)
    unoriented = replace(phantom.scan, geometry=replace(phantom.scan.geometry, directions=None))
    gating, truth = gate(unoriented), phantom.truth
    clean = gating.fitted & ~truth.corrupt
    assert np.mean(gating.respiratory_bin[clean] == truth.respiratory_bin[clean]) > 0.8


def test_early_beats_of_bigeminy_are_found(tmp_path):
    beats = np.cumsum([0, *[0.55, 1.3] * 20])
    np.savetxt(tmp_path / "beats.csv", beats)
    phantom = tiny(motion=0.0, beats=tmp_path / "beats.csv")
    gating = gate(phantom.scan)
    assert abs(len(gating.triggers) - (len(phantom.truth.beats) - 2)) <= 2
    assert gating.warnings


def test_only_the_regular_visits_to_the_centre_are_self_gating_lines():
    scan = tiny().scan
    lines = find_self_gating(scan)
    assert set(np.diff(np.flatnonzero(lines))) == {10}
    assert ((scan.ky == scan.ky[lines][0]) & (scan.kz == scan.kz[lines][0])).sum() > 2 * lines.sum()
    with pytest.raises(InputError, match="no self-gating lines"):
        find_self_gating(without_self_gating(scan))


def test_lines_that_show_only_noise_are_doubted():
    scan = tiny().scan
    noise = complex_noise(np.random.default_rng(0), *scan.readouts.shape)
    assert any("heartbeat" in text for text in gate(replace(scan, readouts=noise)).warnings)
    assert not gate(scan).warnings


def test_external_signals_replace_self_gating():
    phantom = tiny()
    truth, scan = phantom.truth, without_self_gating(phantom.scan)
    trace = np.column_stack([phantom.scan.times, truth.breathing])
    gating = gate(replace(scan, external=ExternalGating(triggers=truth.beats, respiration=trace)))
    kept = ~find_self_gating(phantom.scan)
    assert gating.fitted.all()
    assert (gating.cardiac_bin == truth.cardiac_bin[kept]).mean() > 0.999
    assert (gating.respiratory_bin == truth.respiratory_bin[kept]).mean() > 0.99


def test_fixed_systole_stretches_only_diastole():
    scan = replace(
        tiny().scan, external=ExternalGating(triggers=np.cumsum([-0.1, *[0.7, 1.1] * 20]))
    )
    early = (np.abs(scan.times - 0.6 - 0.2) < 0.002) | (np.abs(scan.times - 1.7 - 0.2) < 0.002)
    assert np.ptp(gate(scan, cardiac_binning="fixed-systole").cardiac_bin[early]) == 0
    assert np.ptp(gate(scan).cardiac_bin[early]) >= 2


def test_components_can_be_chosen_and_spans_excluded():
    gating = gate(tiny().scan, respiratory_component=1, exclude=[(5, 8)])
    assert gating.respiratory.component == 1
    assert not gating.fitted[(gating.times > 5) & (gating.times < 8)].any()
    with pytest.raises(InputError, match="cardiac_component"):
        gate(tiny().scan, cardiac_component=99)
