"""A radial scan in a real window."""

import numpy as np

from emore.io.scan_file import write_scan
from tests.gui.conftest import QUICK
from tests.phantoms import tiny_radial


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
