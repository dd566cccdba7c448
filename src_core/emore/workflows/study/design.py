"""What a study asks, of whom, and about which cines."""

import re
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from emore.data.geometry import Triple
from emore.data.method_table import DEFAULT_METHODS, METHOD_LABELS
from emore.view.planes import STANDARD_PLANES, Plane
from emore.workflows.study.stored import Model

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
STATES = {"end-expiration": 0, "end-inspiration": -1}
_METHOD_NAME = re.compile(rf"\b({'|'.join(map(re.escape, METHOD_LABELS))})\b", re.IGNORECASE)


class Question(Model):
    """A scale on which each side is scored. `labels` name the scores 1, 2 and so on."""

    text: Text = "Image quality"
    labels: tuple[Text, ...] = Field(
        default=("non-diagnostic", "poor", "fair", "good", "excellent"), min_length=2, max_length=9
    )


class Form(Model):
    """Everything that is asked about one pair. Only the scales must be answered."""

    questions: tuple[Question, ...] = Field(default=(Question(),), min_length=1, max_length=6)
    preference: bool = True
    comment: bool = True

    @model_validator(mode="after")
    def _blind_and_distinct(self) -> Self:
        for question in self.questions:
            if named := _METHOD_NAME.search(" ".join((question.text, *question.labels))):
                raise ValueError(f"Readers would see {named[0]!r} in a question. Reword it")
        if len({question.text for question in self.questions}) < len(self.questions):
            raise ValueError("Two questions have the same text. Reword one")
        return self


class View(Model):
    """One cine of a case.

    Attributes:
        through: A position in the plane; the middle of the heart by default.
        state: The respiratory bin; −1 is the last, end-inspiration.
    """

    plane: Plane = STANDARD_PLANES["sagittal"]
    through: Triple | None = None
    state: int = Field(default=0, ge=-1)

    @property
    def plane_name(self) -> str:
        """A standard plane's name, or `oblique`."""
        names = (name for name, plane in STANDARD_PLANES.items() if plane == self.plane)
        return next(names, "oblique")


DEFAULT_VIEWS = tuple(View(state=state) for state in STATES.values())


class Design(Model):
    """What holds for all cases.

    Attributes:
        methods: Differences are reported as the first minus the second.
        repeats: How many pairs each reader is shown a second time, unannounced.
    """

    methods: tuple[str, str] = (DEFAULT_METHODS[0], DEFAULT_METHODS[1])
    readers: tuple[Text, ...] = Field(default=("Reader 1", "Reader 2"), min_length=1)
    form: Form = Form()
    repeats: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.methods[0] == self.methods[1]:
            raise ValueError("Choose two different methods")
        if len({name.casefold() for name in self.readers}) < len(self.readers):
            raise ValueError("Two readers have the same name. Give each their own")
        return self

    @property
    def labels(self) -> list[str]:
        """The methods as people write them."""
        return [METHOD_LABELS.get(method, method) for method in self.methods]
