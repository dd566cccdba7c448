from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import InputError, Params
from emore.analysis.metrics.film import score_film
from emore.phantom.film import film, seamless_loop
from emore.phantom.spec import PRESETS
from emore.preprocess.survey import survey_scan

SPEC = replace(PRESETS["tiny"], shape=(24, 24, 8), motion=0.0, seed=100, noise_scan=True)


@pytest.fixture(scope="module")
def drawn_film(tmp_path_factory):
    """A disc that beats every 50 frames and slides every 200; the film is 4.5 breaths long."""
    frame, row, column = np.ogrid[:900, :40, :40]
    radius = 7 + 2 * np.cos(2 * np.pi * frame / 50)
    distance = np.hypot(row - 17 - 4 * np.sin(np.pi * frame / 200) ** 4, column - 20)
    path = tmp_path_factory.mktemp("film") / "disc.npz"
    np.savez(path, frames=0.2 + 1 / (1 + np.exp(distance - radius)))
    return path


def test_the_loop_is_a_whole_number_of_breaths(drawn_film):
    with np.load(drawn_film) as stored:
        loop = seamless_loop(stored["frames"])
    assert loop.stop - loop.start in (600, 800)


def test_a_filmed_scan_shows_the_films_heartbeat(drawn_film):
    filmed = film(replace(SPEC, anatomy=drawn_film))
    result = emore.reconstruct(filmed.scan, Params(max_iterations=10), "cs", device="cpu")
    assert result.gating.mean_rr == pytest.approx(50 * 0.018, rel=0.01)
    assert result.sigma == pytest.approx(filmed.sigma, rel=0.05)
    unbinned = emore.reconstruct(filmed.scan, Params(still=True))
    binned, still = (score_film(made, "cs", filmed) for made in (result, unbinned))
    assert binned.nearest_bin > still.nearest_bin + 6
    assert still.bin_mean > 35


def test_the_main_job_runs_on_a_real_person(cli, public_data, tmp_path):
    path, scan = public_data / "anatomy/free_breathing_cine.npz", tmp_path / "scan.h5"
    flags = ("--preset", "tiny", "--shape", 24, 24, 8, "--seed", 100)
    assert cli("simulate", "-o", scan, "--anatomy", path, *flags).status == 0
    assert cli("recon", scan, "-o", tmp_path / "result.h5", "--max-iterations", 10).status == 0
    result, filmed = emore.read_result(tmp_path / "result.h5"), film(replace(SPEC, anatomy=path))
    assert result.corrections == ()
    unbinned = emore.reconstruct(filmed.scan, Params(still=True))
    worst = min(score_film(result, method, filmed).nearest_bin for method in result.methods)
    assert worst > score_film(unbinned, "cs", filmed).nearest_bin + 3


def test_what_cannot_be_filmed_is_refused(drawn_film, tmp_path):
    np.savez(tmp_path / "other.npz", images=np.ones(3))
    np.savez(tmp_path / "short.npz", frames=np.ones((5, 40, 40)))
    for changes, message in (
        ({"anatomy": drawn_film, "coughs": 3}, "Leave out --coughs"),
        ({"anatomy": drawn_film, "shape": (64, 24, 8)}, "smaller matrix"),
        ({"anatomy": tmp_path / "other.npz"}, "not a film"),
        ({"anatomy": tmp_path / "short.npz"}, "at least 100 frames"),
    ):
        with pytest.raises(InputError, match=message):
            film(replace(SPEC, **changes))


def test_a_pulsing_vessel_is_not_taken_for_interference(public_data):
    anatomy = public_data / "anatomy" / "free_breathing_cine.npz"
    spec = emore.PhantomSpec(shape=(48, 48, 12), readouts=18_000, motion=0, seed=1, anatomy=anatomy)
    assert survey_scan(film(spec).scan).corrections == ()
