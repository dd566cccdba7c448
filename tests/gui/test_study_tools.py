"""The study's and the metrics' windows in the workstation. Every score here is scripted."""

import numpy as np
import pytest
from qtpy.QtCore import Qt

from emore.workflows.study.key import read_key
from emore.workflows.study.package import Package
from tests.analysis.test_sharpness import CENTRE, ball
from tests.gui.conftest import cells
from tests.phantoms import tiny
from tests.workflows.study.builders import beating, result_of, script


def finish(user, tool):
    user.until(lambda: not tool.background.busy)


def test_set_up_read_and_report(station, user, tmp_path):
    for name in ("a", "b & c", "d"):
        result_of(emore=beating(), cs=beating(101)).save(tmp_path / f"{name}.h5")
    setup, review = station.tools.open("Set up a reader study…"), station.session.view_state
    setup.add([tmp_path])
    finish(user, setup)
    cases = setup.cases
    cases.table.cell(0, 2).setCheckState(Qt.CheckState.Checked)
    cases.table.cell(2, 1).setText("<b>")
    cases.table.selectRow(1)
    user.click(cases.look)
    user.settle()
    review.set(tilt=(0.0, 0.0, 25.0))
    cases.plane.setCurrentText("as in the viewer")
    cases.states.setCurrentText("end-inspiration")
    user.click(cases.add)
    for method in ("EMORe+", "CS"):
        setup.methods[1].setCurrentText(method)
        finish(user, setup)
    setup.readers.setText("One; one")
    setup.create_in(tmp_path / "s")
    assert "same name" in setup.status.text()
    setup.readers.setText("One; Two")
    setup.create_in(tmp_path / "s")
    finish(user, setup)
    items = read_key(tmp_path / "s/key.json").items
    assert [item.practice for item in items] == [True] * 2 + [False] * 5
    assert (items[4].view.plane, items[4].view.through) == (review.plane(), review.view.crosshair)
    assert items[6].subject == "<b>"

    package = tmp_path / "s/readers/1-One.reading"
    launcher = station.tools.open("Read a study…")
    launcher.open(package)
    finish(user, launcher)
    assert launcher.reader.isVisible()
    launcher.reader.close()

    script(Package.open(package), [[4, 2]] * 7)
    report = station.tools.open("Report on a study…")
    report.load(tmp_path / "s/key.json")
    finish(user, report)
    assert cells(report.table)[0][2:7] == [
        "One (scripted)",
        "5",
        "4.00 ± 0.00",
        "2.00 ± 0.00",
        "2.00 ± 0.00",
    ]
    assert "Two has no scores yet" in report.status.text()
    report.write(tmp_path / "r.html")
    finish(user, report)
    assert (tmp_path / "r-scores.csv").exists()


def test_one_click_comparison_reveals_the_true_sides(station, user, qtbot, tmp_path):
    compare = station.tools.open("Blinded comparison")
    assert "exactly two" in compare.status.text()
    compare.close()
    result_of(emore=beating(), cs=beating(101, 40)).save(tmp_path / "r.h5")
    user.open(tmp_path / "r.h5")
    station.tools.open("Blinded comparison")
    finish(user, compare)
    folder = compare.reader.sheet.path.parent
    for _ in range(2):
        a, b = compare.reader.pair.frames[:, :, 0].std(axis=(1, 2))
        qtbot.keyClicks(compare.reader, "52a" if a < b else "25b")
        qtbot.keyClick(compare.reader, Qt.Key.Key_Return)
    assert [row[2:5] for row in cells(compare.table)] == [["5", "2", "EMORe"]] * 2
    assert not folder.exists()


def test_metrics_from_a_click_a_contour_and_the_truth(station, user, tmp_path, scan_path, answers):
    result_of(emore=ball(0.8).magnitude, cs=ball(0.5).magnitude).save(tmp_path / "r.h5")
    user.open(tmp_path / "r.h5")
    tool, review = station.tools.open("Metrics…"), station.session.view_state
    review.set(plane="sagittal")
    turn = np.linspace(0, 3, 8)
    contour = CENTRE + 10 * np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    for start, voxels in ((tool.click, [CENTRE]), (tool.contour, contour)):
        tool.rows.clear()
        user.click(start)
        for voxel in voxels:
            review.on_pick(tuple(review.lead.position(voxel)))
        if start is tool.contour:
            user.click(tool.done)
        finish(user, tool)
        assert [float(text) for text in cells(tool.table)[0][1:]] == pytest.approx(
            [0.8, 0.5], rel=0.03
        )
        assert (len(review.view.outline), review.view.tool) == (48, "crosshair")
        assert len(tool.canvas.figure.axes) == 3

    truth = tiny().truth
    result_of(truth.geometry, cs=truth.image + 0.01 * truth.image.max()).save(tmp_path / "t.h5")
    user.open(tmp_path / "t.h5")
    assert not cells(tool.table)
    answers.paths.append(scan_path)
    user.click(tool.truth)
    finish(user, tool)
    assert cells(tool.table)[0] == ["PSNR (dB)", "40.000"]
