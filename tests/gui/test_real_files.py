from dataclasses import replace

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from emore.io.scan_file import write_scan
from tests.io.scans import written
from tests.phantoms import tiny
from tests.test_still import slice_scan


def test_a_refused_scan_is_offered_as_a_still_image(user, station, scan_path, tmp_path):
    scan, expected = slice_scan()
    user.open(written(tmp_path, "twix-vd", scan))
    assert "2D scan" in user.notice
    user.click(station.docks.tune.still_button)
    user.reaches("finished")
    assert not station.docks.tune.still_button.isVisible()
    # The slice is oblique, and is shown whole all the same.
    (stack,) = station.screen.display.stacks
    area = stack.section.pixel**2 / np.prod(scan.geometry.voxel_mm[:2])
    assert abs(stack.frame(0, 0).sum() * area / expected.sum() - 1) < 0.03

    user.open(scan_path)
    assert not station.session.case.params.still


def test_overrides_and_corrections_are_in_the_scan_tab(user, station, qtbot, tmp_path):
    scan, tab = tiny(motion=0.0, phase_drift=0.3).scan, station.docks.tune.scan
    write_scan(tmp_path / "scan.h5", replace(scan, times=scan.times * 0.48))
    user.open(tmp_path / "scan.h5")
    station.docks.tune.tabs.setCurrentIndex(1)
    assert "heart rate of" in user.notice

    qtbot.keyClicks(tab.overrides.fields["tr_ms"], "4,0")
    qtbot.keyClicks(tab.overrides.fields["discard"], "1")
    qtbot.keyClick(tab.overrides.fields["discard"], Qt.Key.Key_Return)
    assert "too few numbers" in user.notice
    qtbot.keyClicks(tab.overrides.fields["discard"], " 0")
    qtbot.keyClick(tab.overrides.fields["discard"], Qt.Key.Key_Return)
    user.settle()
    assert "heart rate of" not in user.notice
    assert "Phase drift" in user.notice
    assert "Corrected: Phase drift" in tab.facts.text()

    tab.corrections.fields["correct_drift"].value = False
    user.settle()
    assert "Corrected: nothing" in tab.facts.text()
    station.docks.tune.tuning.copy_command()
    command = QApplication.clipboard().text()
    assert "--tr-ms 4.0 --discard 1 0" in command
    assert "--no-correct-drift" in command
