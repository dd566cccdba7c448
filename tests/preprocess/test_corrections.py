"""Faults are put onto a clean scan here, in other forms than the simulator's, so that the clean
scan's own preparation is the right answer."""

from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import Params
from emore.analysis.metrics.truth import score
from emore.data.params import CORRECTIONS_OFF, PRESETS
from emore.phantom.spec import ORDINARY_SCANNER
from emore.preprocess.corrections.edges import spoilt_edges
from emore.preprocess.pipeline import prepare
from emore.preprocess.survey import survey_scan
from tests.engine.problems import complex_noise
from tests.phantoms import tiny

OFF = Params(**CORRECTIONS_OFF)


def clean():
    return tiny(motion=0.0)


def times_gain(gain):
    scan = clean().scan
    return replace(scan, readouts=(scan.readouts * gain[:, None, None]).astype(np.complex64))


def phases(*shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def with_tone(strength, frequency=0.13):
    scan = clean().scan
    wave = np.exp(2j * np.pi * frequency * np.arange(scan.shape[0]))
    tone = clean().truth.sigma * strength * wave
    return replace(scan, readouts=(scan.readouts + tone).astype(np.complex64))


def corrected_readouts(scan, params=None):
    survey = survey_scan(scan, params)
    factors = np.ones(scan.count) if survey.factors is None else survey.factors
    return survey.corrected.readouts[0 : scan.count] * factors[:, None, None], survey


def error_in_sigmas(readouts, rows=slice(None)):
    """Against the clean scan, up to one phase for the whole scan."""
    expected = clean().scan.readouts[rows]
    turn = np.exp(1j * np.angle(np.vdot(readouts[rows], expected)))
    return np.sqrt(np.mean(np.abs(readouts[rows] * turn - expected) ** 2)) / clean().truth.sigma


@pytest.mark.parametrize(
    "changes",
    [
        {"motion": 0.0},
        {},
        {"motion": 0.6},
        {"motion": 0.0, "coughs": 6, "spikes": 0.01},
        {"motion": 0.0, "drift_mm": 10},
        {"motion": 0.0, "shift": 0.4},
        {"motion": 0.0, "oversampling": 2, "snr_db": 40, "asymmetric_echo": 0.3},
        {"exact_states": True},
    ],
    ids=str,
)
def test_a_scan_without_these_faults_is_left_exactly_as_it_is(changes):
    scan = tiny(**changes).scan
    on, off = prepare(scan, Params()), prepare(scan, OFF)
    assert on.corrections == ()
    np.testing.assert_array_equal(on.data, off.data)


def test_real_anatomy_and_breathing_are_left_as_they_are(public_data):
    phantom = tiny(
        anatomy=public_data / "anatomy/short_axis_cine.nii.gz",
        breathing=public_data / "physiology/respiration.csv",
        beats=public_data / "physiology/beats_ectopic.csv",
    )
    assert survey_scan(phantom.scan).corrections == ()


def test_a_sinking_diaphragm_is_not_fading(tmp_path):
    seconds = np.arange(0, 40, 0.04)
    trace = np.column_stack([seconds, np.sin(np.pi * seconds / 4) ** 4 + seconds / 30])
    np.savetxt(tmp_path / "trace.csv", trace, delimiter=",")
    assert survey_scan(tiny(motion=0.0, breathing=tmp_path / "trace.csv").scan).corrections == ()


@pytest.mark.parametrize(("height", "seconds"), [(2.0, 0.5), (4.0, 1.0), (-0.6, 0.4)])
def test_the_approach_to_steady_state_is_left_out_or_scaled_back(height, seconds):
    times = clean().scan.times
    readouts, survey = corrected_readouts(times_gain(1 + height * np.exp(-times / seconds)))
    assert survey.corrections[0].startswith("Approach to steady state")
    last = times[survey.left_out].max()
    assert last == pytest.approx(seconds * np.log(abs(height) / 0.08), rel=0.1)
    assert error_in_sigmas(readouts, ~survey.left_out) < 0.3
    assert not survey.gate(Params()).fitted[survey.left_out].any()


def test_the_steady_state_is_approached_again_after_a_pause():
    since = clean().scan.times % 16
    scan = times_gain(1 + 2 * np.exp(-since / 0.4))
    survey = survey_scan(replace(scan, times=scan.times + 5 * (scan.times >= 16)))
    np.testing.assert_array_equal(survey.left_out[since < 1.1], True)
    np.testing.assert_array_equal(survey.left_out[since > 1.5], False)


@pytest.mark.parametrize(("phase", "gain"), [(0.15, 0), (5.0, 0), (0, 0.1), (-0.6, -0.08)])
def test_drift_is_removed(phase, gain):
    progress = np.linspace(-0.5, 0.5, clean().scan.count)
    scan = times_gain((1 + gain * progress) * np.exp(1j * phase * (progress + progress**2 / 2)))
    readouts, survey = corrected_readouts(scan)
    assert [note.split()[0] for note in survey.corrections] == [
        name for name, size in (("Phase", phase), ("Gain", gain)) if size
    ]
    assert error_in_sigmas(readouts) < 0.1 * error_in_sigmas(scan.readouts)


@pytest.mark.parametrize("everywhere", [True, False])
def test_eddy_currents_leave_the_lines_and_are_removed_from_readouts_that_have_them(everywhere):
    scan, plain = clean().scan, survey_scan(clean().scan)
    jump_y, jump_z = (np.diff(k, prepend=k[0]) / 17 for k in (scan.ky, scan.kz))
    gain = np.exp(0.2j * (jump_y + 0.5 * np.roll(jump_z, 1))) * (1 + 0.02 * jump_z)
    faulty = times_gain(np.where(plain.self_gating | everywhere, gain, 1))
    readouts, survey = corrected_readouts(faulty)

    def flicker(lines):
        return np.linalg.norm(np.diff(lines, 2, axis=0)) / np.linalg.norm(lines)

    assert flicker(survey_scan(faulty, OFF).lines) > 5 * flicker(plain.lines)
    assert flicker(survey.lines) < 1.1 * flicker(plain.lines)
    imaging = ~plain.self_gating
    allowed = 0.3 * error_in_sigmas(faulty.readouts, imaging)
    assert error_in_sigmas(readouts, imaging) <= allowed + 1e-3


TONES = {
    "steady": lambda n: 4 * phases(n, 1, 1),
    "strong and wavering": lambda n: (
        200
        * (1 + 0.02 * np.sin(np.arange(n) / 150))[:, None, None]
        * phases(n, 1, 1)
        * phases(4, 1)
    ),
    "of random strength": lambda n: 8 * complex_noise(np.random.default_rng(0), n, 1, 1),
}


@pytest.mark.parametrize("kind", TONES)
def test_a_tone_is_subtracted_without_the_signal_at_its_frequency(kind):
    scan = with_tone(TONES[kind](clean().scan.count))
    readouts, survey = corrected_readouts(scan)
    assert survey.corrections == ("Interference removed, at 37% of the readout's field of view",)
    imaging = ~survey.self_gating
    assert error_in_sigmas(readouts, imaging) < 0.35 * min(8, error_in_sigmas(scan.readouts))
    # Cutting the tone's pattern out of every readout would take the body's signal with it.
    pattern = (scan.readouts - clean().scan.readouts)[0]
    pattern /= np.linalg.norm(pattern)
    notched = (
        scan.readouts - np.tensordot(scan.readouts, pattern.conj(), 2)[:, None, None] * pattern
    )
    assert error_in_sigmas(readouts, imaging) < 0.2 * error_in_sigmas(notched, imaging)


def test_a_noise_scan_that_holds_the_tone_is_not_used():
    sigma, rng = clean().truth.sigma, np.random.default_rng(1)
    noise = sigma * (complex_noise(rng, 4, 4096) + np.exp(0.26j * np.pi * np.arange(4096)))
    scan = replace(with_tone(TONES["steady"](clean().scan.count)), noise=noise)
    assert survey_scan(scan).sigma == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("spoilt", [[], [39], [0, 1, 38, 39], [0, 1, 2]])
def test_edge_samples_with_a_tone_are_found(spoilt):
    rim = complex_noise(np.random.default_rng(0), 100, 4, 40)
    rim *= 1 + 30 / (1 + np.abs(np.arange(40) - 20)) ** 2
    rim[:, :, spoilt] += 3 * phases(100, 1, 1)
    assert np.flatnonzero(spoilt_edges(rim, np.ones(40, bool))).tolist() == spoilt


def test_a_pilot_tone_leaves_the_image_as_it_was():
    plain, piloted = (
        prepare(tiny(motion=0.0, oversampling=2, pilot_tone=level).scan, Params())
        for level in (0, 100)
    )
    assert "the last 1 left out" in piloted.corrections[0]
    images = [np.abs(prepared.average) * prepared.gain for prepared in (plain, piloted)]
    assert np.linalg.norm(images[1] - images[0]) < 0.01 * np.linalg.norm(images[0])


def scores(phantom, method, params=None):
    result = emore.reconstruct(phantom.scan, params, method, device="cpu")
    return score(result, method, phantom.truth, ssim=False)


def test_an_ordinary_scanner_costs_little_and_fading_is_not_motion():
    ordinary = tiny(motion=0.0, **ORDINARY_SCANNER)
    plus = scores(ordinary, "emore-plus")
    assert plus.psnr > scores(clean(), "emore-plus").psnr - 2
    assert plus.clean_rejected < 0.05
    assert scores(ordinary, "cs").psnr > scores(clean(), "cs").psnr - 2.5

    fading, quick = tiny(motion=0.0, fading=0.25), Params(max_iterations=3)
    assert scores(fading, "emore-plus", quick).clean_rejected < 0.05
    uncorrected = quick.updated(correct_fading=False, correct_motion=False)
    assert scores(fading, "emore-plus", uncorrected).clean_rejected > 0.2


@pytest.mark.parametrize(
    ("switch", "word"),
    [
        ("correct_steady_state", "steady state"),
        ("correct_drift", "drift"),
        ("correct_eddy_currents", "Eddy"),
        ("correct_fading", "contrast"),
        ("correct_interference", "Interference"),
    ],
)
def test_each_correction_can_be_turned_off_and_is_off_in_the_paper(switch, word):
    scan = tiny(motion=0.0, interference=4, **ORDINARY_SCANNER).scan
    assert word in " ".join(survey_scan(scan).corrections)
    assert word not in " ".join(survey_scan(scan, Params(**{switch: False})).corrections)
    assert survey_scan(scan, PRESETS["paper"]).corrections == ()


def test_the_commands_and_the_result_say_what_was_corrected(cli, tmp_path):
    scan, result = tmp_path / "scan.h5", tmp_path / "result.h5"
    cli("simulate", "-o", scan, "--preset", "tiny", "--ordinary-scanner", "--eddy-currents", 0)
    assert "Phase drift" in cli("info", scan).out
    quick = ("--max-iterations", 0, "--method", "cs", "--overwrite")
    said = cli("recon", scan, "-o", result, "--no-correct-drift", *quick).err
    for text in (said, cli("info", result).out):
        assert ("steady state" in text, "Phase drift" in text, "Eddy" in text) == (
            True,
            False,
            False,
        )
    assert "Corrected" not in cli("recon", scan, "-o", result, "--no-corrections", *quick).err
