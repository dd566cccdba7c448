"""Finding the left ventricle in the current entry, from its own case's landmarks."""

from emore import InputError, Ventricle
from emore.view.cine import Cine
from emore_napari.cases.session import Session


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

    Raises:
        InputError: There are no images at rest, or no landmarks.
    """
    case, entry, landmarks = session.case, session.entry, session.case.viewpoint.view.landmarks
    if reason := why_not_measurable(session):
        raise InputError(reason)
    if landmarks is None:
        raise InputError("Mark the apex and the mitral valve first.")
    assert entry is not None
    frozen, title = session.frozen(case, entry), session.captions.title(case, entry)

    def segment() -> dict[str, Ventricle]:
        # Imported on this thread, since loading its compiled kernels takes a moment.
        from emore.analysis.function.segmentation import segment_ventricle

        result = frozen.load()
        try:
            return {name: segment_ventricle(Cine.of(result, name), *landmarks) for name in result}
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
        session.set_ventricles(entry, ventricles)

    session.analysis.submit(segment, segmented)
