"""What the study's stored formats share: strict models, and a checked name and version."""

import json
import re
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from emore.io.source import damaged
from emore.utils.errors import InputError


class Model(BaseModel):
    """Immutable, and without unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Stored = TypeVar("Stored", bound=Model)


def parse(model: type[Stored], content: bytes, what: str) -> Stored:
    """Read JSON into a model whose `format` and `version` default to those written today.

    Args:
        model: A pydantic class.
        content: The JSON.
        what: Names the file in an error.
    """
    try:
        fields = json.loads(content)
    except (ValueError, RecursionError):
        fields = None
    name, newest = (model.model_fields[field].default for field in ("format", "version"))
    if not isinstance(fields, dict) or fields.get("format") != name:
        raise InputError(f"this is not {what}, or it is damaged. Choose another file.")
    if isinstance(fields.get("version"), int) and fields["version"] > newest:
        raise InputError(
            f"this file has format version {fields['version']}, and this program reads up to "
            f"{newest}. Update the program."
        )
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise damaged(_problem(error)) from error


def checked(model: type[Stored], **fields: Any) -> Stored:
    """A model from what a user gave, or an `InputError`."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{_problem(error)}.") from error


def slug(name: str) -> str:
    """A harmless part of a file name."""
    return re.sub(r"\W+", "-", name)[:40].strip("-")


def _problem(error: ValidationError) -> str:
    first = error.errors()[0]
    place = " ".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
