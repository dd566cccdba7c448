"""Delays and tissue outside the grid, on spokes whose samples are a closed form."""

import numpy as np
import pytest

import emore
from emore import Params, Scan
from emore.preprocess.survey import survey_scan

SIZE, SPOKES = 24, 1200
STILL = Params(still=True)
# Gaussian blobs: their centres in voxels, their widths and their brightness. They do not lie in
# one plane, since a delay across a flat object hardly changes its samples.
BLOBS = (
    ((-4, 1, 2), 2.0, 1.0),
    ((4, -2, -1), 2.4, 0.6),
    ((-3, -5, -5), 1.6, 1.5),
    ((4, 5, 4), 1.6, 1.5),
)


def blob_scan(kind, delays=(0, 0, 0), blobs=BLOBS):
    """Four coils whose phase turns across the body, so that their signal peaks off centre."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(SPOKES, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    if kind == "whole":
        directions *= np.sign(directions[:, 2:])

    def along(samples):
        if kind == "whole":
            return (samples - SIZE) / (2 * SIZE)
        if kind == "ramp":
            samples = np.where(samples < 6, samples.clip(0) ** 2 / 12, samples - 3)
        return samples / (2 * SIZE)

    samples = np.arange(2 * SIZE if kind == "whole" else SIZE, dtype=float)
    nominal = directions[:, None] * along(samples)[:, None]
    true = directions[:, None] * along(samples[:, None] + delays)
    readouts = np.zeros((SPOKES, 4, len(samples)), complex)
    for coil in range(4):
        for (centre, width, brightness), phase in zip(
            blobs, (0, 1.8 + 0.7 * coil, -1.5 * coil, 2.1 * coil), strict=False
        ):
            envelope = np.exp(-2 * (np.pi * width) ** 2 * (true**2).sum(axis=2))
            weight = brightness * width**3 * np.exp(1j * phase) * rng.uniform(0.8, 1.2)
            readouts[:, coil] += weight * envelope * np.exp(-2j * np.pi * true @ centre)
    readouts += 0.01 * (rng.normal(size=readouts.shape) + 1j * rng.normal(size=readouts.shape))
    times = np.arange(SPOKES) * 0.005
    return Scan(readouts=readouts, trajectory=nominal, matrix=(SIZE,) * 3, times=times)


@pytest.mark.parametrize("kind", ["whole", "half", "ramp"])
def test_without_a_fault_nothing_is_applied(kind):
    survey = survey_scan(blob_scan(kind), STILL)
    assert survey.corrections == ()
    assert survey.corrected.measured is None


@pytest.mark.parametrize(
    ("kind", "delays", "tolerance"),
    [
        ("whole", (0.2, 0.3, 0.25), 0.1),
        ("whole", (-1.3, -1.0, -1.6), 0.1),
        ("half", (1.0, 0.7, 1.2), 0.2),
        ("half", (-0.8, -1.0, -0.6), 0.2),
        # On the ramp a delay moves the central samples least.
        ("ramp", (0.9, 0.6, 1.1), 0.3),
    ],
)
def test_a_true_delay_is_corrected(kind, delays, tolerance):
    survey = survey_scan(blob_scan(kind, delays), STILL)
    assert [note.split()[0] for note in survey.corrections] == ["Gradient"]
    np.testing.assert_allclose(survey.glance.delays, np.diag(delays), atol=tolerance)


def test_a_wrong_estimate_is_named_but_not_applied(monkeypatch):
    from emore.trajectories.radial.delays import Crossing

    wrong = Crossing(-0.8 * np.eye(3), settled=True, whole=True, unexplained=0.02)
    monkeypatch.setattr("emore.trajectories.radial.check.find_crossing", lambda *_: wrong)
    survey = survey_scan(blob_scan("whole"), STILL)
    assert survey.evidence[0].fault.startswith("Gradient delays of -0.80")
    assert survey.corrections == () and not survey.glance.delays.any()


def test_tissue_beyond_the_grid_is_found():
    outside = (*BLOBS[:2], ((17, 0, 0), 1.8, 2.0))
    (correction,) = survey_scan(blob_scan("whole", blobs=outside), STILL).corrections
    assert correction.startswith("Tissue outside the field of view")


def test_coil_maps_at_one_end_of_the_grid_know_nothing_of_the_other():
    ends = (((0, 0, -11), 1.5, 0.3), ((0, 0, 10), 1.5, 3.0), ((0, 0, 10), 1.5, 3.0))
    alone, both = (
        emore.prepare_scan(blob_scan("whole", blobs=blobs), STILL.updated(correct_outside=False))
        for blobs in (ends[:1], ends)
    )
    first_plane = [abs(one.average * one.gain)[12, 12, 0] for one in (alone, both)]
    assert first_plane[1] == pytest.approx(first_plane[0], rel=0.15)


def test_the_real_lungs_are_left_as_they_are(public_data):
    with np.load(public_data / "radial/centre_out_lungs.npz") as stored:
        readouts, trajectory = stored["readouts"], stored["trajectory"]
    times = np.arange(len(readouts)) * 0.003
    scan = Scan(readouts=readouts, trajectory=trajectory, matrix=(64, 64, 64), times=times)
    assert survey_scan(scan, STILL).corrections == ()
