"""Keeps the current case's survey and gating in step with its parameters, ahead of any run."""

from weakref import WeakKeyDictionary

from emore import Params
from emore.data.gating import Gating
from emore.data.params import LIVE
from emore.preprocess.survey import Survey, survey_scan
from emore_napari.cases.open_scan import OpenScan
from emore_napari.cases.session import Session


class Inspection:
    """Gates in the background, and skips requests that a later one has overtaken."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._asked: WeakKeyDictionary[OpenScan, Params] = WeakKeyDictionary()
        session.params_changed.connect(self._follow)

    def _follow(self) -> None:
        session, case = self._session, self._session.case
        opened, params = case.scan, case.params
        if opened is None:
            return
        if opened in self._asked and params.differences(self._asked[opened]).keys() <= LIVE:
            return
        self._asked[opened] = params

        def gate() -> tuple[Survey, Gating] | None:
            if self._asked[opened] is not params:
                return None
            survey = survey_scan(opened.scan, params)
            return survey, survey.gate(params)

        def gated(found: tuple[Survey, Gating] | None) -> None:
            if found is not None and case.scan is opened:
                case.survey, case.gating = found
                session.signals_changed.emit()

        session.background.submit(gate, gated)
