import nibabel
import numpy as np
import pytest
from npe2 import PluginManifest
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QLabel

from emore_napari.plugin.contributions import get_reader
from emore_napari.window.workstation import Workstation
from tests.export.test_formats import OBLIQUE, marked_result, marker_position
from tests.phantoms import tiny

RIGHT = Qt.MouseButton.RightButton


def rendered(station):
    QApplication.processEvents()
    return station.viewer.screenshot(flash=False)[..., 0].astype(float)


def test_the_manifest_is_valid():
    PluginManifest.from_distribution("emore-napari").validate_imports()


def test_a_marker_is_drawn_where_the_crosshair_and_letters_say(station, user, tmp_path):
    state, overlay, position = (
        station.session.view_state,
        station.screen.overlay,
        marker_position(OBLIQUE),
    )
    marked_result().save(tmp_path / "marked.h5")
    user.open(tmp_path / "marked.h5")
    user.choose("Images", "CS")
    state.set(playing=False, crosshair=tuple(position), window=(0.5, 3.0))
    user.press("3 planes")
    pixels = rendered(station)
    for index in range(3):
        cell = overlay.cell(index).toRect()
        part = pixels[cell.top() : cell.bottom(), cell.left() : cell.right()] ** 4
        centre = [(part * axis).sum() / part.sum() for axis in np.indices(part.shape)]
        drawn = overlay.to_patient(index, QPointF(cell.left() + centre[1], cell.top() + centre[0]))
        np.testing.assert_allclose(drawn, position, atol=0.6)
    further_left = overlay.to_screen(1, position + np.array([5, 0, 0]))
    assert further_left.x() > overlay.to_screen(1, position).x()


def test_a_walk_through_the_review(station, user, qtbot, scan_path, result_path, tmp_path, answers):
    user.open(scan_path)
    user.open(result_path)
    state, screen = station.session.view_state, station.screen
    overlay, layers = screen.overlay, screen.display.layers
    screen.player.timer.start()
    user.until(lambda: state.view.cardiac > 1)

    def press(key):
        qtbot.keyClick(overlay, key)

    press(Qt.Key.Key_Space)
    phase = state.view.cardiac
    press(Qt.Key.Key_Right)
    press(Qt.Key.Key_I)
    assert station.viewer.dims.current_step[:2] == (1, (phase + 1) % 20)
    bar = screen.cine_bar
    assert (bar.play.text(), bar.state_name.text()) == ("Play", "mid-breath 1")
    bar.breathing.setValue(0)
    bar.heartbeat.setValue(5)
    assert (state.view.respiratory, state.view.cardiac, bar.phase_name.text()) == (
        0,
        5,
        "62% of R-R",
    )

    middle, before = overlay.cell(0).center(), state.view
    user.drag(middle, middle + QPointF(30, 0))
    zoom = station.viewer.scene.camera.zoom
    assert state.view.crosshair[0] - before.crosshair[0] == pytest.approx(30 / zoom, abs=1)
    user.drag(middle, middle + QPointF(60, 0), button=RIGHT)
    assert np.ptp(state.view.window) > np.ptp(before.window)
    assert layers[0].contrast_limits == layers[1].contrast_limits == list(state.view.window)
    wheel = QWheelEvent(
        middle,
        middle,
        QPoint(),
        QPoint(0, -120),
        Qt.MouseButton.NoButton,
        Qt.KeyboardModifier.NoModifier,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(overlay, wheel)
    assert state.view.crosshair[1] - before.crosshair[1] == pytest.approx(state.lead.voxel)
    press(Qt.Key.Key_L)
    user.drag(middle, middle + QPointF(50, 50))
    station.docks.profiles.time_axis.setCurrentIndex(1)
    profiles = next(iter(station.docks.profiles.canvas.profiles.values()))
    assert [(p.title, p.values.shape[1]) for p in profiles] == [("x–t", 4), ("y–t", 4), ("line", 4)]

    user.press("Short axis")
    landmarks = state.lead.position([tiny().truth.apex, tiny().truth.mitral])
    user.click_landmarks(landmarks)
    state.set(playing=False)
    assert len(layers) == 6
    long_axis = np.diff(landmarks, axis=0)[0]
    assert layers[0].data.section.plane.axes[2] @ long_axis > 0.999 * np.linalg.norm(long_axis)
    user.press("4-ch")
    untilted = state.plane().axes[2]
    user.drag(middle, middle + QPointF(40, 0), modifier=Qt.KeyboardModifier.ControlModifier)
    assert state.plane().axes[2] @ untilted == pytest.approx(np.cos(np.radians(10)), abs=1e-3)

    press(Qt.Key.Key_D)
    np.testing.assert_allclose(layers[2].data[0, 3], layers[0].data[0, 3] - layers[1].data[0, 3])
    answers.paths.append(tmp_path / "view.gif")
    user.press("Export…")
    window = station.tools.windows["Export…"]
    window.choices["gif"].setChecked(True)
    user.click(window.go)
    user.settle()
    with Image.open(tmp_path / "view.gif") as gif:
        assert gif.n_frames == 8
        assert gif.width / gif.height == pytest.approx(overlay.width() / overlay.height(), rel=0.1)
    layers[0].save(str(tmp_path / "layer.nii.gz"), plugin="emore-napari")
    assert nibabel.load(tmp_path / "layer.nii.gz").shape == (*tiny().scan.shape, 8, 4)

    user.choose("Images", "Flicker")
    for name in ("CS", "EMORe"):
        user.until(lambda name=name: len(layers) == 1 and layers[0].name.startswith(name))
    user.choose("Images", "Side by side")
    user.choose("Images", "Phantom truth")
    user.choose("Plane", "3D")
    assert (station.viewer.dims.ndisplay, len(layers), overlay.isVisible()) == (3, 3, False)
    assert rendered(station).max() > 50
    user.choose("Plane", "Axial")
    assert (station.viewer.dims.ndisplay, overlay.isVisible()) == (2, True)
    dialog = station.top_bar.view_controls.show_help()
    listed = [label.text() for label in dialog.findChildren(QLabel)]
    assert {"Space", "Right drag"} <= set(listed)
    dialog.close()


def test_the_sample_opens_and_reconstructs(station, user, scan_path, monkeypatch):
    monkeypatch.setattr("emore.phantom.demo.demo_scan_path", lambda preset: scan_path)
    assert station.screen.invitation.text().startswith("Drop a scan")
    station.viewer.open_sample("emore-napari", "demo")
    user.reaches("finished")
    assert station.screen.invitation.isHidden()
    assert station.workspaces.current == "Tune"
    assert len(station.viewer.layers) == 2


def test_the_reader_leaves_other_files_to_other_plugins(scan_path, tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "photo.png")
    assert get_reader(str(tmp_path / "photo.png")) is None
    assert get_reader(str(scan_path)) is not None


def test_the_plugin_menu_finds_the_same_workstation(station):
    dock, menu = station.viewer.window.add_plugin_dock_widget("emore-napari", "Workstation")
    assert menu.workstation is station is Workstation.of(station.viewer)
    station.viewer.window.remove_dock_widget(dock)
