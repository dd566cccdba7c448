"""The toolbar's buttons for planes, and its menus for images, measuring and the view."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any, get_args

from qtpy.QtWidgets import QDialog, QFormLayout, QMenu, QToolBar, QToolButton

from emore.view.planes import STANDARD_PLANES
from emore_napari.images.interaction import MOUSE_HELP, key_actions
from emore_napari.view.measuring import begin_measuring, remove_last
from emore_napari.view.state import WINDOWS, ViewState
from emore_napari.view.view import Comparison, Cycle
from emore_napari.widgets.basic import add_tick, menu_button, plain_label, tool_button

_CARDIAC_BUTTONS = {
    "Short axis": "short-axis",
    "2-ch": "two-chamber",
    "3-ch": "three-chamber",
    "4-ch": "four-chamber",
}
_RATES = [("True rate", 0), *((f"{rate} frames a second", rate) for rate in (2, 5, 10, 20, 30))]
_SLABS = [("Thin slice", 0.0), *((f"MIP of {mm:g} mm", mm) for mm in (10.0, 20.0, 40.0, 80.0))]


class ViewControls:
    """Only draws the state and changes it.

    Args:
        bar: Takes the buttons.
        state: What they act on.
        list_measurements: Shows the table of measurements.

    Attributes:
        buttons: By their text; "Plane" is the one that names the standard plane.
    """

    def __init__(
        self, bar: QToolBar, state: ViewState, list_measurements: Callable[[], Any]
    ) -> None:
        self._bar, self._state, self._list_measurements = bar, state, list_measurements
        self.buttons: dict[str, QToolButton] = {}
        self._add("Plane", menu_button("", "Axial, coronal, sagittal or 3D", self._fill_planes))
        self.buttons["Plane"].setFixedWidth(84)
        for text, name in _CARDIAC_BUTTONS.items():
            tip = f"The {name} plane through the crosshair"
            self._add(text, tool_button(text, tip, partial(self._choose_plane, name)))
        self._add(
            "3 planes", tool_button("3 planes", "Three linked planes (T)", self._three_planes)
        )
        for button in self.buttons.values():
            button.setCheckable(True)
        bar.addSeparator()
        for text, tip, fill in (
            ("Images", "Which images are shown, and how they are compared", self._fill_images),
            ("Measure", "Lengths, angles and regions", self._fill_measure),
            ("View", "Window, slab, playback and landmarks", self._fill_view),
        ):
            self._add(text, menu_button(text, tip, fill))
        state.changed.connect(self._on_change)
        self._follow()

    def show_help(self) -> QDialog:
        """List what the mouse and the keys do."""
        dialog = QDialog(self._bar)
        dialog.setWindowTitle("Mouse and keys")
        form = QFormLayout(dialog)
        form.setVerticalSpacing(2)
        keys = [(key, what) for key, what, _ in key_actions(self._state)]
        for how, what in (*MOUSE_HELP, *keys):
            form.addRow(plain_label(how, wrap=False), plain_label(what, wrap=False))
        dialog.show()
        return dialog

    def _add(self, text: str, button: QToolButton) -> None:
        self.buttons[text] = button
        self._bar.addWidget(button)

    def _choose_plane(self, name: str) -> None:
        self._state.choose_plane(name)
        self._follow()

    def _three_planes(self) -> None:
        three = self._state.view.layout == "three planes"
        self._state.set(layout="one plane" if three else "three planes")

    def _on_change(self, changed: set[str]) -> None:
        if changed & {"plane", "layout", "shown"}:
            self._follow()

    def _follow(self) -> None:
        view = self._state.view
        alone = view.plane if view.layout == "one plane" else None
        named = "3D" if view.layout == "3D" else alone if alone in STANDARD_PLANES else None
        self.buttons["Plane"].setText(f"{self._title(named) if named else 'Plane'} ▾")
        self.buttons["Plane"].setChecked(named is not None)
        for text, name in _CARDIAC_BUTTONS.items():
            self.buttons[text].setChecked(alone == name)
        self.buttons["3 planes"].setChecked(view.layout == "three planes")
        for text, button in self.buttons.items():
            button.setEnabled(bool(view.shown) or text in ("Images", "View"))

    def _title(self, plane_name: str) -> str:
        if self._state.viewpoint.names_own_plane(plane_name):
            return "Slices"
        return plane_name[0].upper() + plane_name[1:]

    def _fill_planes(self, menu: QMenu) -> None:
        for key, name in enumerate(STANDARD_PLANES, start=1):
            menu.addAction(f"{self._title(name)}\t{key}", partial(self._choose_plane, name))
        menu.addAction("3D", partial(self._state.set, layout="3D"))

    def _fill_images(self, menu: QMenu) -> None:
        state, view = self._state, self._state.view
        for key, source in state.sources.items():
            shown = key in view.shown
            add_tick(menu, source.caption, shown, partial(state.toggle, key, not shown))
        menu.addSeparator()
        self._add_choices(menu, "comparison", _named(Comparison))
        if len(view.shown) < 2:
            return
        pairs = menu.addMenu("Difference of")
        for pair in permutations(view.shown, 2):
            first, second = (state.sources[key].caption for key in pair)
            chosen = view.comparison == "difference" and pair == state.difference_pair()
            choose = partial(state.set, pair=pair, comparison="difference")
            add_tick(pairs, f"{first} − {second}", chosen, choose)

    def _fill_measure(self, menu: QMenu) -> None:
        state = self._state
        menu.addAction("Ruler\tM", partial(begin_measuring, state, "ruler"))
        menu.addAction("Angle\tA", partial(begin_measuring, state, "angle"))
        menu.addAction("Region\tO", partial(begin_measuring, state, "region"))
        menu.addSeparator()
        menu.addAction("List the measurements", self._list_measurements)
        last = menu.addAction("Remove the last one", partial(remove_last, state))
        last.setEnabled(bool(state.view.measurements))

    def _fill_view(self, menu: QMenu) -> None:
        state = self._state
        menu.addAction("End-diastole\tHome", partial(state.go_to_end_phase, systole=False))
        menu.addAction("End-systole\tEnd", partial(state.go_to_end_phase, systole=True))
        self._add_choices(menu.addMenu("What plays"), "cycle", _named(Cycle))
        self._add_choices(menu.addMenu("Speed"), "rate", _RATES)
        menu.addSeparator()
        windows = menu.addMenu("Window")
        for name in WINDOWS:
            windows.addAction(name, partial(state.choose_window, name))
        self._add_choices(menu.addMenu("Slab"), "slab", _SLABS)
        menu.addAction("Mark apex and mitral valve", state.mark_heart)
        menu.addAction("Draw a profile line\tL", partial(state.set, tool="line"))
        if state.view.line:
            menu.addAction("Remove the line", partial(state.set, line=None))
        menu.addAction("Reset the view\tR", state.reset)
        menu.addSeparator()
        menu.addAction("Mouse and keys…", self.show_help)

    def _add_choices(self, menu: QMenu, field: str, choices: Sequence[tuple[str, Any]]) -> None:
        for text, value in choices:
            chosen = getattr(self._state.view, field) == value
            add_tick(menu, text, chosen, partial(self._state.set, **{field: value}))


def _named(choices: Any) -> list[tuple[str, str]]:
    return [(name.capitalize(), name) for name in get_args(choices)]
