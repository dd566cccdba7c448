"""What the window has to tell the user just now."""

from psygnal import Signal

from emore.utils.errors import InputError, StillOnlyError


def explain(error: BaseException) -> str:
    """What to tell the user about an error."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Close other programs, crop, or use the preview."
    return f"Something went wrong ({type(error).__name__}: {error})."


class Notices:
    """At most one message; each replaces the last.

    Attributes:
        error: The last thing that went wrong.
        activity: What is going on, ending in an ellipsis, or what has just been done.
        still_offered: Whether `error` refused a scan that a still image can be made of.
    """

    changed = Signal()

    def __init__(self) -> None:
        self.error = self.activity = ""
        self.still_offered = False

    def tell(self, activity: str) -> None:
        """Say what is going on, or what has been done."""
        self._set("", activity)

    def refuse(self, error: str) -> None:
        """Say why something cannot be done."""
        self._set(error, "")

    def fail(self, error: BaseException, whose: str = "") -> None:
        """Report an exception. `whose` names its case, if that is not the current one."""
        text = f"{whose}: {explain(error)}" if whose else explain(error)
        self._set(text, "", still_offered=isinstance(error, StillOnlyError))

    def clear(self) -> None:
        """There is nothing to say."""
        self._set("", "")

    def _set(self, error: str, activity: str, *, still_offered: bool = False) -> None:
        self.error, self.activity, self.still_offered = error, activity, still_offered
        self.changed.emit()
