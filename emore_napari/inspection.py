"""Keeps a session's survey and gating in step with its scan and parameters, ahead of any run."""

from emore import Params
from emore.gating.model import Gating
from emore.params import LIVE
from emore.prepare.survey import Survey, survey_scan
from emore_napari.open_scan import OpenScan
from emore_napari.session import Session


class Inspection:
    """Gates in the background, and skips requests that a later one has overtaken."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._asked: tuple[OpenScan, Params] | None = None
        session.params_changed.connect(self._follow)
        session.scan_changed.connect(self._follow)

    def _follow(self) -> None:
        session, opened, params = self._session, self._session.open_scan, self._session.params
        if opened is None:
            return
        same_scan = self._asked is not None and self._asked[0] is opened
        if self._asked and same_scan and params.differences(self._asked[1]).keys() <= LIVE:
            return
        request = self._asked = (opened, params)

        def gate() -> tuple[Survey, Gating] | None:
            if self._asked is not request:
                return None
            survey = survey_scan(opened.scan, params)
            return survey, survey.gate(params)

        def gated(found: tuple[Survey, Gating] | None) -> None:
            if found is not None and session.open_scan is opened:
                session.survey, session.gating = found
                session.signals_changed.emit()

        session.background.submit(gate, gated)
