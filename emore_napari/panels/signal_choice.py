"""Whose signals the plots show."""

from collections.abc import Callable
from weakref import ref

import numpy as np
from qtpy.QtWidgets import QComboBox

from emore.data.gating import Gating
from emore.data.method_table import METHOD_LABELS, reweighting_first
from emore.data.params import DECLARED, Params, described
from emore.data.result import Reconstruction
from emore.engine.e_step import outlier_weights
from emore_napari.cases.entry import Entry
from emore_napari.running.runner import Runner

_NEXT_RUN = "next run"
_OF_THE_BARS = ("tau", "alpha_g", "alpha_o")


class SignalChoice(QComboBox):
    """Lists every image on screen, and the next run if it would be gated otherwise.

    An item's data is its method for the current entry, and its key among the images for the others.
    """

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner, self._session = runner, runner.session
        self._images: dict[str, tuple[Entry, str]] = {}
        self._params = runner.session.case.params
        self._case = runner.session.case
        self._current: Entry | None = None
        self._retunable: tuple[ref[np.ndarray], Callable[[Params], np.ndarray]] | None = None
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setFixedWidth(170)

    def follow(self) -> None:
        """List what the session now shows. A change to the gating turns to the next run."""
        session, chosen = self._session, self.currentData()
        regated = _gating_differences(session.case.params, self._params) - {"exclude"}
        if session.case is not self._case:
            self._case, chosen, regated = session.case, None, set()
        if session.entry is not self._current or (chosen == _NEXT_RUN and not self._images):
            chosen = None
        self._params, self._current = session.case.params, session.entry

        self._images, texts = {}, {}
        for entry in reversed(session.case.shown):
            methods = entry.outline.methods if entry.outline else ()
            for method in reweighting_first(methods):
                key = method if entry is session.entry else entry.key(method)
                self._images[key] = (entry, method)
                texts[key] = (
                    f"{METHOD_LABELS.get(method, method)} · {session.captions.entry(entry)}"
                )
        if self._next_run_differs() and (self._technical() or not texts):
            texts[_NEXT_RUN] = "Next run's gating"
            chosen = _NEXT_RUN if regated else chosen
        if texts != {self.itemData(i): self.itemText(i) for i in range(self.count())}:
            self.clear()
            for key, text in texts.items():
                self.addItem(text, key)
        self.setCurrentIndex(max(0, self.findData(chosen)))
        self.setEnabled(self.count() > 1)

    def entry(self) -> Entry | None:
        """The one chosen; `None` for the next run."""
        chosen = self._images.get(self.currentData())
        return chosen[0] if chosen else None

    def signals(self) -> tuple[Gating | None, Reconstruction | None]:
        """What is plotted."""
        entry, method = self._images.get(self.currentData(), (None, ""))
        if entry is None or entry.outline is None:
            return self._session.case.gating, None
        return entry.outline.gating_of(method), entry.outline[method]

    def bars(self) -> tuple[np.ndarray | None, str]:
        """The outlier weights to draw, and a caveat if the image does not go with them yet.

        After a change of τ or α, EMORe's are recomputed from its stored residuals.
        """
        session, entry, (gating, made) = self._session, self.entry(), self.signals()
        if entry is None or made is None or gating is None:
            return None, ""
        used, fields = made.params, session.case.params
        previewed = self.currentData() == "emore" and session.case.retuned and self._technical()
        if not previewed or used is None or made.residuals is None:
            return made.outlier_weight, ""
        changed = [name for name in _OF_THE_BARS if getattr(used, name) != getattr(fields, name)]
        if not changed:
            return made.outlier_weight, ""
        if self._retunable is None or self._retunable[0]() is not made.residuals:
            self._retunable = ref(made.residuals), outlier_weights(made.residuals, gating)
        coming = used.model_copy(update={name: getattr(fields, name) for name in changed})
        new, old = (
            ", ".join(described(name, getattr(params, name)) for name in changed)
            for params in (coming, used)
        )
        outlook = (
            "It will follow." if entry is self._runner.target else "Only a new run changes it."
        )
        caveat = f"The bars preview {new}, but the image is still that of {old}. {outlook}"
        return self._retunable[1](coming), caveat

    def _technical(self) -> bool:
        return self._session.view_state.view.technical

    def _next_run_differs(self) -> bool:
        case, entry = self._session.case, self._session.entry
        if case.scan is None:
            return False
        if entry is None or entry.outline is None or entry.params is None:
            return True
        return bool(_gating_differences(case.params, entry.params))


def _gating_differences(one: Params, other: Params) -> set[str]:
    differing = one.differences(other)
    return {name for name in differing if DECLARED[name].group in ("gating", "correction")}
