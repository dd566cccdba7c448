"""Finding the left ventricle in the current entry, from its own case's landmarks or from none."""

from emore import InputError, Ventricle
from emore.data.geometry import triple
from emore_napari.cases.case import Case
from emore_napari.cases.session import Session
from emore_napari.view.view import Landmarks, facing_the_axis


def why_not_measurable(session: Session) -> str:
    """Why the current entry cannot be measured even with landmarks; empty if it can."""
    entry = session.entry
    if entry is not None and entry.running:
        return "The images are still changing. Let the run finish, or stop it."
    if entry is None or not entry.has_result:
        return "There are no images to measure. Open a result, or run a scan."
    return ""


def find_contours(session: Session) -> None:
    """Begin to segment every image of the entry. It gets its contours, whatever is current then.

    Rough marks move to the ventricle's ends, and a case without marks gets them.

    Raises:
        InputError: There are no images at rest.
    """
    case, entry, view = session.case, session.entry, session.case.viewpoint.view
    if reason := why_not_measurable(session):
        raise InputError(reason)
    assert entry is not None
    frozen, title = session.frozen(case, entry), session.captions.title(case, entry)

    def segment() -> dict[str, Ventricle]:
        # Imported on this thread, since that takes a moment.
        from emore.analysis.function.measure import segment_methods

        result = frozen.load()
        try:
            return segment_methods(result, result.methods, view.landmarks, exact=view.exact_marks)
        except InputError as error:
            raise InputError(f"{title}: {error}") from error

    def segmented(ventricles: dict[str, Ventricle]) -> None:
        if entry not in case.entries:
            return
        if entry.revision != frozen.revision:
            session.notices.refuse(f"{title}: the images changed meanwhile. Measure again.")
            return
        if entry.result is not None and any(one.edited for one in entry.ventricles.values()):
            session.keep_copy(case, entry, "with corrected contours")
        # Marks that the user has made meanwhile stay, and show these contours to be stale.
        if not view.exact_marks and case.viewpoint.view.landmarks == view.landmarks:
            apex, mitral = next(iter(ventricles.values())).ends()
            _move_marks(session, case, (triple(apex), triple(mitral)))
        session.set_ventricles(entry, ventricles)

    session.analysis.submit(segment, segmented)


def _move_marks(session: Session, case: Case, landmarks: Landmarks) -> None:
    changes = {"apex": landmarks[0], "mitral": landmarks[1], "exact_marks": True}
    if case.viewpoint.view.tool == "crosshair":
        changes |= facing_the_axis(landmarks)
    if case is session.case:
        session.view_state.set(**changes)
    else:
        case.viewpoint.change(**changes)
