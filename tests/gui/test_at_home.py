"""The workstation among napari's own docks, readers and layers."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManifest
from PIL import Image
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import QApplication

import emore_napari
from emore.export.dispatch import Request, export
from emore.export.formats import ExportFormat
from emore_napari.window import status_bar
from emore_napari.window.extensions import PATTERNS
from tests.export.test_formats import marked_result
from tests.gui.conftest import LEFT
from tests.workflows.study.builders import beating, result_of


@pytest.fixture
def shown(user, tmp_path):
    result = result_of(marked_result().geometry, emore=beating(), cs=beating(101, 40))
    result.save(tmp_path / "r.h5")
    user.open(tmp_path / "r.h5")
    return result


def drop(station, path):
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(path))])
    target = station.screen.overlay.parentWidget()
    while not target.acceptDrops():
        target = target.parentWidget()
    rest = (Qt.DropAction.CopyAction, content, LEFT, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(target, QDragEnterEvent(QPointF(target.rect().center()), *rest))
    QApplication.sendEvent(target, QDropEvent(QPointF(target.rect().center()), *rest))


def test_only_our_extensions_are_claimed():
    (reader,) = PluginManifest.from_distribution("emore-napari").contributions.readers
    assert reader.filename_patterns == [*PATTERNS, "emore://demo", "emore://radial"]


def test_drops_open_without_a_question_or_a_traceback(user, station, scan_path, tmp_path):
    drop(station, scan_path)
    user.settle()
    assert station.session.case.scan.path == scan_path

    (tmp_path / "notes.dat").write_text("not a scan")
    drop(station, tmp_path / "notes.dat")
    assert "no known format" in user.notice
    station.viewer.open(tmp_path / "notes.dat", plugin="emore-napari")

    export(marked_result(), tmp_path / "dicom", ExportFormat.DICOM, Request())
    drop(station, tmp_path / "dicom")
    user.until(lambda: len(station.screen.display.stacks) == 2)
    Image.new("L", (4, 4)).save(tmp_path / "photo.png")
    drop(station, tmp_path / "photo.png")
    user.until(lambda: "photo" in station.viewer.layers)


def test_a_readers_package_starts_the_reading(user, station, tmp_path):
    package = next((Path(__file__).parents[1] / "data").rglob("*.reading"))
    station.open(Path(shutil.copy(package, tmp_path)))
    launcher = station.tools.windows["Read a study…"]
    user.until(lambda: launcher.reader and launcher.reader.isVisible())
    launcher.reader.close()


def test_messages_fold_away_and_come_back_on_a_click(user, station, monkeypatch):
    monkeypatch.setattr(status_bar, "_UNFOLDED_MS", 50)
    monkeypatch.setattr(status_bar, "_DONE_MS", 50)
    bar, message = station.status_bar, "Something is <b>wrong. " * 20
    station.session.notices.refuse(message)
    assert bar.sheet.isVisible()
    user.until(lambda: not bar.sheet.isVisible())
    user.click(bar.summary)
    assert bar.sheet.isVisible() and user.notice == bar.line.text() == message
    station.session.notices.tell("Saved.")
    user.until(lambda: not bar.line.text() and not bar.sheet.isVisible())


def test_the_blinded_comparison_ends_on_the_screen_and_closes_with_esc(user, station, qtbot, shown):
    compare = station.tools.open("Blinded comparison")
    user.until(lambda: compare.reader)
    for _ in range(2):
        qtbot.keyClicks(compare.reader, "52a")
        qtbot.keyClick(compare.reader, Qt.Key.Key_Return)
    user.until(lambda: compare.width() == 760 and compare.isActiveWindow())
    assert compare.screen().availableGeometry().contains(compare.frameGeometry())
    assert compare.close_button.isVisible()
    qtbot.keyClick(compare, Qt.Key.Key_Escape)
    assert not compare.isVisible()


def test_a_mask_stays_on_its_anatomy_under_the_annotations(user, station, qtbot, shown):
    state, overlay, viewer = station.session.view_state, station.screen.overlay, station.viewer
    image = station.screen.display.layers[0]
    mask = viewer.add_labels(
        np.zeros(image.data.shape, np.uint8), scale=image.scale, translate=image.translate
    )
    user.until(lambda: len(station.screen.display.stacks) == 1)
    assert overlay.isVisible()

    mask.mode, mask.brush_size = "paint", 1
    viewer.layers.selection.active = mask
    target = np.add(state.view.crosshair, (6, 0, 4))
    point = overlay.to_screen(0, target).toPoint()
    under_the_mouse = station.window.childAt(overlay.mapTo(station.window, point))
    qtbot.mouseClick(under_the_mouse, LEFT, pos=point)

    def painted_at():
        world = mask.data_to_world(np.argwhere(mask.data).mean(axis=0))[-2:]
        return state.view.anchor + np.array(world) @ state.plane().axes[:2]

    np.testing.assert_allclose(painted_at()[[0, 2]], target[[0, 2]], atol=state.lead.voxel / 2)
    state.set(crosshair=tuple(target))
    state.choose_plane("axial")
    assert not mask.visible
    state.choose_plane("coronal")
    assert mask.visible
    np.testing.assert_allclose(painted_at(), target, atol=state.lead.voxel / 2)
    state.move_through("coronal", 2)
    assert not mask.visible

    mask.visible = True
    user.until(lambda: np.allclose(state.view.crosshair[1], target[1]))
    mask.visible = False
    user.until(lambda: len(station.screen.display.stacks) == 2)


def test_the_images_become_ordinary_layers(station, shown):
    np.testing.assert_array_equal(
        emore_napari.current_result(station.viewer)["cs"].image, shown["cs"].image
    )
    first, _ = emore_napari.as_layers(station.viewer)
    np.testing.assert_array_equal(first.data, np.abs(shown["emore"].image))
    assert tuple(first.scale[2:]) == shown.geometry.voxel_mm
    assert [str(unit) for unit in first.units[2:]] == ["millimeter"] * 3
    assert first.axis_labels == ("respiratory", "cardiac", "x", "y", "z")
    assert first.metadata["result"].methods == shown.methods

    other = station.top_bar.open_as_layers()
    assert [layer.name for layer in other.layers] == ["EMORe", "CS"]
    other.close()
