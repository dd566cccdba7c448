"""Two subjects in one window: every tool acts on the current one, and names it."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from qtpy.QtCore import QPointF, Qt

import emore
from emore.view.cine import Cine
from tests.gui.conftest import ANSWER, LEFT, NO_KEY, cells, mouse_move
from tests.phantoms import ideal_heart
from tests.workflows.study.builders import beating, result_of


@pytest.fixture
def hearts(user, tmp_path):
    """Two cases and the landmarks of each. The second is current, and has the larger heart."""
    truth, result = ideal_heart()
    one_state = {"cs": replace(result["cs"], image=result["cs"].image[:1, ::4])}
    cases, landmarks = [], []
    for name, size in (("anna", 1.0), ("<b>ben & co", 1.1)):
        geometry = replace(truth.geometry, voxel_mm=tuple(size * np.array(truth.geometry.voxel_mm)))
        own = replace(result, reconstructions=one_state, geometry=geometry, scan_checksum=name)
        own.save(tmp_path / f"{name}.h5")
        cases.append(user.open(tmp_path / f"{name}.h5"))
        landmarks.append(Cine(truth.image, geometry).position([truth.apex, truth.mitral]))
    return cases, landmarks


def test_each_subject_is_measured_with_its_own_marks_and_named(
    user, station, hearts, answers, tmp_path, monkeypatch
):
    (anna, ben), landmarks = hearts
    session, history, function = station.session, station.docks.history, station.docks.function
    volumes, state = function.volumes, session.view_state
    function.tabs.setCurrentWidget(volumes)
    user.choose("Case", "anna.h5")
    user.press("Function")
    # The other case is ticked while these contours are still being found.
    station.workspaces.show("History", True)
    user.click_line(history, ben.entries[0], tick=True)
    assert (session.case, state.view.landmarks, cells(volumes.table)) == (ben, None, [])
    assert state.view.shown == (ben.entry.key("cs"),)
    assert history.items[anna.entries[0]].checkState(0) == Qt.CheckState.Unchecked
    assert history.tree.selectedItems() == [history.items[ben.entry]]

    user.click(volumes.mark)
    assert state.view.tool == "apex"
    user.click_landmarks(landmarks[1])
    user.until(lambda: cells(volumes.table))
    small, large = (case.entry.ventricles["cs"].function()[0].edv_ml for case in (anna, ben))
    assert large / small == pytest.approx(1.1**3, rel=0.04)
    assert cells(volumes.table)[0][2] == f"{large:.1f}"
    user.draw_ruler()
    assert [len(case.viewpoint.view.measurements) for case in (anna, ben)] == [0, 1]

    pages = []
    monkeypatch.setattr(PdfPages, "savefig", lambda _, page: pages.append(page))
    answers.paths += [tmp_path / name for name in ("f.csv", "r.pdf", "saved.h5")]
    user.click(volumes.csv)
    user.click(volumes.report)
    user.click(volumes.form.save)
    station.window.activateWindow()
    user.until(station.window.isActiveWindow)
    user.key(Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    user.until(lambda: ben.entry.path == tmp_path / "saved.h5")
    user.settle()
    name = "<b>ben & co.h5"
    assert all(name in title for title, _ in answers.offered)
    suggested = [suggestion for _, suggestion in answers.offered]
    assert suggested == ["b-ben-co-volumes.csv", "b-ben-co-report.pdf", "b-ben-co.h5"]
    with (tmp_path / "f.csv").open(encoding="utf-8-sig") as table:
        assert [row["case"] for row in csv.DictReader(table)] == [name]
    assert [name in [text.get_text() for text in page.texts] for page in pages] == [True] * 3
    assert emore.read_result(tmp_path / "saved.h5").scan_checksum == ben.key

    tools = [station.tools.open(text) for text in ("Export…", "Metrics…", "Sweep…")]

    def named():
        titles = [window.windowTitle() for window in (station.window, *tools)]
        return [*titles, function.whose.text(), station.screen.overlay.case]

    assert all(text.startswith(name) for text in named())
    user.click_line(history, anna)
    assert all(text.startswith("anna.h5") for text in named())
    assert cells(volumes.table)[0][2] == f"{small:.1f}"
    np.testing.assert_array_equal(state.view.landmarks, anna.entry.ventricles["cs"].marks)
    np.testing.assert_allclose(state.view.mitral, landmarks[0][1], atol=3)


def test_two_cases_meet_only_in_a_comparison_that_shares_nothing(user, station, qtbot, hearts):
    (anna, ben), _ = hearts
    user.draw_ruler()
    before = [case.viewpoint.view for case in (anna, ben)]
    user.choose("Case", "Compare two cases")
    window = station.tools.windows["Compare two cases…"]
    left, right = (side.pane for side in window.sides)
    user.until(lambda: left.state.lead and right.state.lead and window.isMaximized())
    assert (left.name, right.name) == ("<b>ben & co.h5", "anna.h5")
    assert left.state.lead.voxel == pytest.approx(1.1 * right.state.lead.voxel)
    assert [len(pane.state.view.measurements) for pane in (left, right)] == [1, 0]

    untouched, grey = right.state.view, left.state.view.window
    window.sides[0].plane.textActivated.emit("axial")
    qtbot.mousePress(left, Qt.MouseButton.RightButton, NO_KEY, left.rect().center())
    left.mouseMoveEvent(mouse_move(QPointF(50, 50), Qt.MouseButton.RightButton))
    qtbot.mouseRelease(left, Qt.MouseButton.RightButton)
    qtbot.mouseClick(left, LEFT)
    assert left.state.view.plane == "axial" and left.state.view.window != grey
    assert replace(right.state.view, cardiac=0) == replace(untouched, cardiac=0)
    assert [case.viewpoint.view for case in (anna, ben)] == before
    middle = right.to_screen(right.state.view.crosshair).toPoint()
    assert right.grab().toImage().pixelColor(middle).red() > 40

    station.closing.close_case(anna)
    assert right.state.lead is None and left.state.lead is not None


def test_files_find_their_case_and_namesakes_are_told_apart(user, station, answers, tmp_path):
    session = station.session
    for folder, checksum in (("a", "1"), ("b", "2")):
        (tmp_path / folder).mkdir()
        result_of(checksum=checksum, cs=beating()).save(tmp_path / folder / "result.h5")
        user.open(tmp_path / folder / "result.h5")
    first, second = session.cases
    assert [session.captions.case(case) for case in session.cases] == ["a/result.h5", "b/result.h5"]

    result_of(checksum="1", emore=beating()).save(tmp_path / "again.h5")
    result_of(emore=beating()).save(tmp_path / "imported.h5")
    answers.paths += [tmp_path / "again.h5", tmp_path / "imported.h5"]
    user.choose("Case", "Add images of the same scan")
    assert "not made from this case's scan" in user.notice
    user.choose("Case", "Add images of the same scan")
    assert (session.case, len(session.view_state.view.shown)) == (second, 2)
    assert user.open(tmp_path / "again.h5") is first
    assert user.open(tmp_path / "imported.h5") not in (first, second)


def test_marks_in_a_file_never_replace_unsaved_ones(user, station, answers, tmp_path):
    session, state = station.session, station.session.view_state
    result_of(checksum="1", cs=beating()).save(tmp_path / "plain.h5")
    case = user.open(tmp_path / "plain.h5")

    def mark(*voxels):
        state.mark_heart()
        for voxel in voxels:
            state.place_landmark(tuple(state.lead.position(voxel)))

    mark((1, 1, 1), (9, 9, 5))
    user.draw_ruler()
    station.files.save(case, case.entry, tmp_path / "marked.h5")
    user.settle()
    saved = state.view
    mark((3, 3, 3))
    user.key(Qt.Key.Key_Escape)
    assert state.view.landmarks == saved.landmarks and not case.unsaved()

    mark((2, 2, 2), (8, 8, 5))
    state.set(measurements=())
    unsaved = state.view.landmarks
    user.open(tmp_path / "marked.h5")
    assert (state.view.landmarks, state.view.measurements) == (unsaved, saved.measurements)
    assert "they were kept" in user.notice

    answers.planned.append(ANSWER.Cancel)
    user.choose("Case", "Close this case")
    assert "plain.h5" in answers.asked[0] and session.cases == [case]


def test_a_painted_layer_stays_with_its_case_and_is_asked_about(
    user, station, hearts, answers, tmp_path
):
    (anna, ben), _ = hearts
    image = station.screen.display.layers[0]
    mask = station.viewer.add_labels(
        np.zeros(image.data.shape, np.uint8), name="scar", scale=image.scale
    )
    mask.paint((0, 0, 20, 20), 1)
    user.choose("Case", "anna.h5")
    mask.visible = True
    user.until(lambda: not mask.visible)
    assert "belongs to <b>ben & co.h5" in user.notice
    assert station.closing.close_case(anna) and not answers.asked
    user.until(lambda: mask.visible)

    answers.planned += [ANSWER.Cancel, ANSWER.Save]
    answers.paths.append(tmp_path / "scar.tif")
    assert not station.window.close()
    assert "<b>ben & co.h5 · layer scar" in answers.asked[0]
    assert station.closing.close_case(ben)
    assert mask not in station.viewer.layers
    (again,) = station.viewer.open(tmp_path / "scar.tif", plugin="napari")
    np.testing.assert_array_equal(np.squeeze(again.data), np.squeeze(mask.data))
