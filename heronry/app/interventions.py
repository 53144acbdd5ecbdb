"""What a user does to a run, and the entries of a model file that do the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from abm.mesa_model import EcosystemModel
from ecosystem.events import unused_name
from ecosystem.landscapes.run import has_own_value
from ecosystem.model import Ecosystem, build_model
from ecosystem.positions import Source


@dataclass(frozen=True)
class Intervention:
    """A release, a harvest, or a change of parameters.

    Attributes:
        label: What was done, in words.
        number: In animals. A harvest has this or a `share`.
        values: The parameters that a trigger sets.
        patch: The one patch that it is for, if it is not for all.
        time: Filled in when it is carried out.
    """

    kind: Literal["release", "harvest", "trigger"]
    label: str
    stock: str = ""
    number: float | None = None
    share: float | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    patch: str | None = None
    time: float = 0.0

    @property
    def named_values(self) -> dict[str, float]:
        """The `values`, named as in "K@Mill" if they are one patch's."""
        where = "" if self.patch is None else f"@{self.patch}"
        return {name + where: value for name, value in self.values.items()}

    def carry_out(self, individuals: EcosystemModel) -> None:
        """Do it to the individuals, now."""
        if self.kind == "trigger":
            individuals.set_parameters(self.named_values)
        elif self.kind == "release":
            individuals.release(self.stock, self.number or 0, cause=self.label, patch=self.patch)
        else:
            individuals.harvest(
                self.stock, self.number, share=self.share, cause=self.label, patch=self.patch
            )

    def entries(self, model: Ecosystem) -> list[dict[str, Any]]:
        """Their keys in a model file, where numbers of animals are at a scale of 1."""
        keys: dict[str, Any] = {"at": self.time}
        if self.patch is not None:
            keys["patches"] = [self.patch]
        if self.kind != "trigger":
            key = "animals" if model.landscape else "number"
            amount = (
                {"share": self.share} if self.number is None else {key: self.number / model.scale}
            )
            return [keys | {"of": self.stock, **amount}]
        # A trigger would also overrule the patches that have values of their own.
        entries, everywhere = [], {}
        for name, value in self.values.items():
            if self.patch is None and model.landscape and (own := has_own_value(model, name)).any():
                others = np.array(model.patches)[~own].tolist()
                entries += [keys | {"patches": others, "set": {name: value}}] if others else []
            else:
                everywhere[name] = value
        return [keys | {"set": everywhere}, *entries] if everywhere else entries


def with_interventions(model: Ecosystem, interventions: Sequence[Intervention]) -> Ecosystem:
    """The model in which these are due, each at its time."""
    if not interventions:
        return model
    document = model.document()
    taken = set(model.structure.event_names())
    for each in interventions:
        for entry in each.entries(model):
            name = unused_name(each.label, taken)
            taken.add(name)
            document.setdefault(each.kind, []).append({"name": name, **entry})
        if each.kind == "trigger" and each.patch is not None:  # it now has a value of its own
            model = model.with_values(each.named_values)
    return build_model(document, Source(model.name), model.name, model.scenario)
