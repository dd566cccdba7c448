"""A radial scan in a real window."""

from dataclasses import replace

import numpy as np

from emore.io.scan_file import write_scan
from tests.gui.conftest import QUICK
from tests.phantoms import tiny_radial
from tests.trajectories.test_files import as_twix, start_of


def test_the_radial_sample_shows_its_trajectory_and_reconstructs(
    user, station, tmp_path, monkeypatch
):
    write_scan(tmp_path / "radial.h5", tiny_radial().scan)
    monkeypatch.setattr(
        "emore.phantom.demo.demo_scan_path", lambda preset: tmp_path / f"{preset}.h5"
    )
    station.session.set_params(QUICK.updated(cardiac_bins=4, max_iterations=1))
    station.viewer.open_sample("emore-napari", "radial")
    user.reaches("finished")
    assert len(station.viewer.layers) == 2

    tab = station.docks.tune.scan
    station.docks.tune.tabs.setCurrentIndex(1)
    user.until(lambda: len(tab.projection.figure.axes) == 4)
    assert np.ptp(tab.projection.figure.axes[1].images[0].get_array()) > 0
    assert "Gradient delays" in tab.facts.text() and tab.selector is None


def test_a_refused_scan_takes_its_trajectory_from_a_file(user, station, tmp_path, monkeypatch):
    scan = start_of(tiny_radial().scan, 1500)
    # The trajectory is not the phyllotaxis that the reader knows.
    scan = replace(scan, readouts=scan.readouts[::-1], trajectory=scan.trajectory[::-1])
    user.open(as_twix(tmp_path / "a.dat", scan, lambda _: 0))
    assert "--trajectory" in user.notice
    np.save(tmp_path / "k.npy", scan.trajectory)
    module = "emore_napari.workspaces.tune.scan_tab"
    monkeypatch.setattr(f"{module}.ask_to_open", lambda *_: tmp_path / "k.npy")
    tab = station.docks.tune.scan
    next(one for one in tab.side_files.menu().actions() if "trajectory" in one.text()).trigger()
    user.settle()
    assert "Trajectory: given" in tab.facts.text() and "Gradient delays" in tab.facts.text()
