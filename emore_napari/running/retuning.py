"""Keeps a run's parameters and its case's fields in step, in both directions."""

from collections.abc import Mapping
from typing import Any

from emore import Params
from emore.data.method_table import reweighting_first, reweights
from emore.data.params import DECLARED, LAMBDAS, LIVE
from emore_napari.running.worker import MethodValues

MAIN = tuple(name for name, item in DECLARED.items() if item.group == "main")


def values_by_method(in_force: Mapping[str, Params], name: str) -> dict[str, float]:
    """One of the `MAIN` parameters, in each method that it acts on; the leading method first.

    Args:
        in_force: Each method's parameters, as in `Reconstruction.params`.
        name: The parameter. τ and α do nothing in a method that rejects nothing.
    """
    methods = [one for one in reweighting_first(in_force) if name in LAMBDAS or reweights(one)]
    return {method: getattr(in_force[method], name) for method in methods}


class Retuning:
    """A run may choose values of its own for a method, as auto-tune does. The fields follow them.

    The case's parameters hold the leading method's values, and a change there is for all methods.

    Attributes:
        given: The parameters that the run as a whole was last given.
        fields: What the case's parameters are while the user has asked for nothing new.
        in_force: By method, what it has or has been sent.
        wanted: The same, with the user's edits for single methods that are still to be sent.
    """

    def __init__(self, params: Params) -> None:
        self.given = self.fields = params
        self.in_force: dict[str, Params] = {}
        self.wanted: dict[str, Params] = {}

    def edits(self, fields: Params) -> dict[str, Any]:
        """The values that the user has changed in `fields`, of those that a run can take."""
        changes = fields.differences(self.fields)
        return {name: value for name, value in changes.items() if name in LIVE}

    def method_edits(self) -> list[MethodValues]:
        """Those that are for one method only."""
        changes = {one: self.wanted[one].differences(self.in_force[one]) for one in self.wanted}
        return [MethodValues(method, values) for method, values in changes.items() if values]

    def edit_method(self, method: str, name: str, value: float, fields: Params) -> Params:
        """Ask for a value in one method. Returns `fields`, with it if that method leads."""
        self.wanted[method] = self.wanted[method].updated(**{name: value})
        return self._with_leading_values(fields)

    def messages(self, fields: Params) -> list[Params | MethodValues]:
        """What to send the run so that it takes every edit. From now on they count as sent."""
        edits = self.edits(fields)
        # A run as a whole takes only the values that differ from those it was last given.
        taken = {name: value for name, value in edits.items() if value != getattr(self.given, name)}
        self.given, self.fields = self.given.updated(**taken), self.fields.updated(**edits)
        self.in_force = {one: params.updated(**taken) for one, params in self.in_force.items()}
        self.wanted = {one: params.updated(**edits) for one, params in self.wanted.items()}
        messages: list[Params | MethodValues] = [self.given] if taken else []
        messages += self.method_edits()
        self.in_force = dict(self.wanted)
        return messages

    def go_back(
        self, fields: Params, in_force: Mapping[str, Params]
    ) -> list[Params | MethodValues]:
        """`messages` for returning to an earlier `fields` and `in_force`."""
        messages = self.messages(fields)
        self.wanted |= {one: params for one, params in in_force.items() if one in self.wanted}
        return [*messages, *self.messages(fields)]

    def follow(self, in_force: Mapping[str, Params], fields: Params) -> Params:
        """Take what the run reports. Returns `fields` with it, except where the user has edited."""
        edits = {edit.method: edit.values for edit in self.method_edits()}
        self.in_force = dict(in_force)
        self.wanted = {one: own.updated(**edits.get(one, {})) for one, own in in_force.items()}
        return self._with_leading_values(fields)

    def fields_in_force(self) -> Params:
        """`fields` without the edits for single methods that are still to be sent."""
        return self.fields.updated(**_leading_values(self.in_force))

    def _with_leading_values(self, fields: Params) -> Params:
        edited, values = self.edits(fields), _leading_values(self.wanted)
        leading = {name: value for name, value in values.items() if name not in edited}
        self.fields = self.fields.updated(**leading)
        return fields.updated(**leading)


def _leading_values(in_force: Mapping[str, Params]) -> dict[str, float]:
    listed = {name: list(values_by_method(in_force, name).values()) for name in MAIN}
    return {name: values[0] for name, values in listed.items() if values}
