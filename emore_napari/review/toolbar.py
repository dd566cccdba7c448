"""The row of view controls above the images."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any, get_args

from qtpy.QtWidgets import QComboBox, QDialog, QFormLayout, QMenu, QToolBar, QToolButton

from emore.view.planes import MARKED_PLANES, STANDARD_PLANES
from emore_napari.common import TOOLBAR_STYLE, menu_text, plain_label, tool_button
from emore_napari.review.interaction import MOUSE_HELP, key_actions
from emore_napari.review.measuring import begin_measuring, remove_last
from emore_napari.review.state import WINDOWS, ReviewState
from emore_napari.review.view import Comparison

_SHORT_NAMES = dict(zip(MARKED_PLANES, ("Short axis", "2-ch", "4-ch", "3-ch"), strict=True))
_EVERY_FRAME = {"cardiac", "respiratory", "flicker_turn", "crosshair", "window", "drawing"}


class ViewToolbar(QToolBar):
    """Only draws the state and changes it. `buttons` are by their text."""

    def __init__(self, state: ReviewState) -> None:
        super().__init__("View")
        self.setObjectName("emore view")
        self.setMovable(False)
        self.setStyleSheet(TOOLBAR_STYLE)
        self._state = state
        self._followers: list[Callable[[], Any]] = []
        self.buttons: dict[str, QToolButton] = {}

        self._switch("Play", "Play or pause (Space)", "playing", True, False)
        cycles = ("heartbeat", "breathing", "both")
        self._choice("cycle", "What plays", [(name.capitalize(), name) for name in cycles])
        rates = [("True rate", 0), *((f"{rate} fps", rate) for rate in (2, 5, 10, 20, 30))]
        self._choice("rate", "How fast it plays", rates)
        self.addSeparator()
        for name in (*STANDARD_PLANES, *MARKED_PLANES):
            self._plane_button(name)
        self._switch("3 planes", "Three linked planes (T)", "layout", "three planes", "one plane")
        self._switch("3D", "Volume rendering; drag to turn it", "layout", "3D", "one plane")
        slabs = [("Thin", 0.0), *((f"MIP {mm:g}", mm) for mm in (10.0, 20.0, 40.0, 80.0))]
        self._choice("slab", "Maximum intensity over a slab, in mm", slabs)
        self.addSeparator()
        self.images = self._menu("Images", "Choose which images are shown")
        self.images.aboutToShow.connect(self._list_images)
        modes = [(name.capitalize(), name) for name in get_args(Comparison)]
        self._choice("comparison", "How images are compared", modes)
        self.tools = tools = self._menu("Tools", "Measurements, windows, landmarks and panels")
        tools.addAction("Ruler\tM", partial(begin_measuring, state, "ruler"))
        tools.addAction("Angle\tA", partial(begin_measuring, state, "angle"))
        tools.addAction("Region\tO", partial(begin_measuring, state, "region"))
        tools.addAction("Remove the last measurement", partial(remove_last, state))
        self.end_of_measuring = tools.addSeparator()
        tools.addAction("End-diastole\tHome", partial(state.go_to_end_phase, systole=False))
        tools.addAction("End-systole\tEnd", partial(state.go_to_end_phase, systole=True))
        windows = tools.addMenu("Window")
        for name in WINDOWS:
            windows.addAction(name, partial(state.choose_window, name))
        tools.addAction("Mark apex and mitral valve", state.mark_heart)
        tools.addAction("Draw a profile line", partial(state.set, tool="line"))
        tools.addAction("Remove the line", partial(state.set, line=None))
        tools.addAction("Reset the view", state.reset)
        self.hide_names = tools.addAction("Hide file names")
        self.hide_names.setCheckable(True)
        self.hide_names.triggered.connect(lambda hidden: state.set(names=not hidden))
        self._followers.append(lambda: self.hide_names.setChecked(not state.view.names))
        tools.addAction("Mouse and keys…", self.show_help)
        state.changed.connect(self._follow)
        self._follow({"all"})

    def show_help(self) -> QDialog:
        """List what the mouse and the keys do."""
        dialog = QDialog(self)
        dialog.setWindowTitle("Mouse and keys")
        form = QFormLayout(dialog)
        form.setVerticalSpacing(2)
        keys = [(key, what) for key, what, _ in key_actions(self._state)]
        for how, what in (*MOUSE_HELP, *keys):
            form.addRow(plain_label(how, wrap=False), plain_label(what, wrap=False))
        dialog.show()
        return dialog

    def _follow(self, changed: set[str]) -> None:
        if changed - _EVERY_FRAME:
            for follower in self._followers:
                follower()

    def _checkable(
        self, text: str, tip: str, act: Callable[[], Any], lit: Callable[[], bool]
    ) -> None:
        def click() -> None:
            act()
            button.setChecked(lit())

        self.buttons[text] = button = tool_button(text, tip, click)
        button.setCheckable(True)
        self._followers.append(lambda: button.setChecked(lit()))
        self.addWidget(button)

    def _switch(self, text: str, tip: str, name: str, on: Any, off: Any) -> None:
        def lit() -> bool:
            return bool(getattr(self._state.view, name) == on)

        self._checkable(text, tip, lambda: self._state.set(**{name: off if lit() else on}), lit)

    def _plane_button(self, name: str) -> None:
        state = self._state
        self._checkable(
            _SHORT_NAMES.get(name, name.capitalize()),
            f"The {name} plane through the crosshair",
            partial(state.choose_plane, name),
            lambda: (state.view.plane, state.view.layout) == (name, "one plane"),
        )

    def _choice(self, name: str, tip: str, options: Sequence[tuple[str, Any]]) -> None:
        box, values = QComboBox(), [value for _, value in options]
        box.setToolTip(tip)
        box.addItems([text for text, _ in options])
        box.activated.connect(lambda index: self._state.set(**{name: values[index]}))

        def follow() -> None:
            if (value := getattr(self._state.view, name)) in values:
                box.setCurrentIndex(values.index(value))

        self._followers.append(follow)
        self.addWidget(box)

    def _menu(self, text: str, tip: str) -> QMenu:
        self.buttons[text] = button = tool_button(f"{text} ▾", tip)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        menu = QMenu(button)
        button.setMenu(menu)
        self.addWidget(button)
        return menu

    def _list_images(self) -> None:
        self.images.clear()
        for key, source in self._state.sources.items():
            action = self.images.addAction(menu_text(source.caption))
            action.setCheckable(True)
            action.setChecked(key in self._state.view.shown)
            action.toggled.connect(partial(self._state.toggle, key))
        state = self._state
        if len(state.view.shown) < 2:
            return
        self.images.addSection("Difference of")
        for pair in permutations(state.view.shown, 2):
            first, second = (state.sources[key].caption for key in pair)
            action = self.images.addAction(menu_text(f"{first} − {second}"))
            action.setCheckable(True)
            action.setChecked(
                state.view.comparison == "difference" and pair == state.difference_pair()
            )
            action.triggered.connect(
                lambda *_, pair=pair: state.set(pair=pair, comparison="difference")
            )
