"""How quickly the viewer answers. Needs a display, or xvfb-run.

python benchmarks/viewer.py SCAN.h5     at that scan's size
python benchmarks/viewer.py             the demo, from the open window to its end
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from emore.phantom.demo import demo_scan_path
from emore_napari.app import launch


def wait(done: Callable[[], object]) -> tuple[float, float]:
    """Seconds until `done`, and the longest that the event loop stood still meanwhile."""
    ticks, loop, timer = [time.perf_counter()], QEventLoop(), QTimer()

    def tick() -> None:
        ticks.append(time.perf_counter())
        if done():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    return ticks[-1] - ticks[0], float(np.diff(ticks).max())


def milliseconds(action: Callable[[int], object], count: int = 9) -> float:
    """The median time of `action` and the drawing that it causes."""
    seconds = []
    for turn in range(count):
        began = time.perf_counter()
        action(turn)
        QApplication.processEvents()
        seconds.append(time.perf_counter() - began)
    return 1000 * float(np.median(seconds))


def demo() -> None:
    demo_scan_path()
    station = launch([])
    first = wait(lambda: station.session.view_state.view.shown)[0]
    rest = wait(lambda: station.runner.status == "finished")[0]
    print(f"Demo: first image after {first:.1f} s, both methods after {first + rest:.0f} s")


def full_size(path: Path) -> None:
    station = launch([path])
    session, runner, state = station.session, station.runner, station.session.view_state
    stall = wait(lambda: session.case.gating is not None)[1]
    print(f"Longest stall while loading: {1000 * stall:.0f} ms")

    def iterations() -> int:
        outline = session.entry.outline
        return len(outline["emore"].history) if outline else 0

    runner.start(preview=True)
    wait(lambda: runner.status == "finished")
    before = iterations()
    session.set_params(session.case.params.updated(lambda_s=0.06))
    print(f"Preview shows a change of λ after {wait(lambda: iterations() > before)[0]:.1f} s")
    runner.send("stop")
    wait(lambda: runner.status != "running")

    runner.start()
    stall = wait(lambda: session.entry.name.startswith("Run") and len(state.view.shown) == 2)[1]
    stall = max(stall, wait(lambda: True)[1])
    print(f"Longest stall as a run starts: {1000 * stall:.0f} ms")
    stall = wait(lambda: iterations() > 2)[1]
    print(f"Longest stall while reconstructing: {1000 * stall:.0f} ms")
    runner.send("stop")
    print(f"Stop takes {wait(lambda: runner.status == 'stopped')[0]:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        station.files.save(session.case, session.entry, Path(folder, "result.h5"))
        print(f"Longest stall while saving: {1000 * wait(lambda: session.entry.path)[1]:.0f} ms")
    runner.end()
    wait(lambda: runner.status == "ended")
    state.set(playing=False)

    def retune(turn: int) -> None:
        plot = station.docks.signals.canvases["Breathing"]
        drawings = plot.drawings
        session.set_params(session.case.params.updated(tau=2 + turn / 4))
        while plot.drawings == drawings:
            QApplication.processEvents()
        QApplication.processEvents()

    def move(turn: int) -> None:
        state.set(crosshair=tuple(np.add(state.view.crosshair, (2, 0, 2))))
        station.docks.profiles.canvas.repaint()

    print(f"Outlier bars follow τ in {milliseconds(retune):.0f} ms")
    print(f"Profiles and crosshair follow a move in {milliseconds(move):.0f} ms")
    frame_rates(station)


def frame_rates(station: object) -> None:
    """One panel over five heartbeats, against the same frames as an array in a bare viewer."""
    state, size = station.session.view_state, station.screen.canvas.size()
    state.set(shown=state.view.shown[:1])
    bare = napari.Viewer()
    for name, tilt in (("Orthogonal", (0, 0, 0)), ("Oblique", (20, 30, 10))):
        station.window.show()
        state.set(tilt=tilt)
        ours = milliseconds(lambda _: state.step(cardiac=1), 100)
        station.window.hide()
        (layer,), camera = station.viewer.layers, station.viewer.scene.camera
        bare.layers.clear()
        placing = {"scale": layer.scale, "translate": layer.translate}
        bare.add_image(np.asarray(layer.data), rgb=False, interpolation2d="linear", **placing)
        QApplication.processEvents()
        (left, top, width, height), (rows, columns) = bare.window.geometry(), bare.canvas.size
        bare.window.set_geometry(
            left, top, width + size.width() - columns, height + size.height() - rows
        )
        QApplication.processEvents()
        bare.scene.camera.center, bare.scene.camera.zoom = camera.center, camera.zoom
        plain = milliseconds(lambda turn: bare.dims.set_current_step(1, turn % 20), 100)
        print(f"{name}: {1000 / ours:.0f} frames/s, {plain / ours:.0%} of a bare layer's")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path, nargs="?")
    scan = parser.parse_args().scan
    full_size(scan) if scan else demo()
    # Without closing the window, which would ask about the unsaved runs.
    print(flush=True)
    os._exit(0)
