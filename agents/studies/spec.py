"""What a study file holds."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, field_validator, model_validator

from agents.judging.policies import labelled
from pass_env.scenario.config import find_config, parse_assignments, read_config
from pass_env.support.errors import validated


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Curve(Part):
    policy: str = ""  # as in `compare`
    formula: str | Callable[..., Any] | None = None  # or else a function of the scenario, which is drawn unplayed
    label: str = ""
    scenario: dict[str, Any] = {}
    constant: bool = False  # ignore the swept field, and draw a level line

    @property
    def name(self) -> str:
        return self.label or self.policy or getattr(self.formula, "__name__", str(self.formula).rpartition(":")[2])

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.policy) == bool(self.formula):
            raise ValueError("a curve needs either a policy or a formula")
        return self


class Plot(Part):
    name: str = Field(pattern=r"^\w[\w-]*$")  # names the files
    title: str = ""
    kind: Literal["sweep", "convergence"] = "sweep"
    policies: list[Curve] = Field(min_length=1)
    scenario: dict[str, Any] = {}
    field: str | list[str] = ""  # several move together, and each value then has an entry for each
    values: list[Any] = []
    log_x: bool = False
    x_label: str = ""
    y_label: str = ""
    metric: str = ""  # plotted in place of the objective's value
    cases: list[dict[str, Any]] = [{}]  # for convergence: a line for each

    @field_validator("policies", mode="before")
    @classmethod
    def _curves(cls, items: Any) -> Any:
        if not isinstance(items, list):
            return items
        tables = [dict(zip(("label", "policy"), labelled(i), strict=True)) if isinstance(i, str) else i for i in items]
        return [validated(Curve, table, "policy") if isinstance(table, dict) else table for table in tables]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "sweep" and not (self.field and self.values):
            raise ValueError(f"the sweep {self.name!r} needs a field and values")
        if isinstance(self.field, list) and (
            len(set(self.field)) < len(self.field)
            or any(not isinstance(one, list | tuple) or len(one) != len(self.field) for one in self.values)
        ):
            raise ValueError(
                f"each value of {self.name!r} needs one entry for each of the distinct fields {self.field}"
            )
        if self.kind != "sweep" and (self.metric or any(curve.formula for curve in self.policies)):
            raise ValueError(f"a metric or a formula needs a sweep, which {self.name!r} is not")
        if len({curve.name for curve in self.policies}) < len(self.policies):
            raise ValueError(f"two policies of {self.name!r} have the same label")
        if self.log_x and not all(isinstance(place, int | float) and place > 0 for place in self.places):
            raise ValueError(f"log_x needs numbers above 0, and {self.name!r} has the values {self.places}")
        unused = {"cases"} if self.kind == "sweep" else {"field", "values", "log_x"}
        if idle := [name for name in sorted(unused) if getattr(self, name) != Plot.model_fields[name].default]:
            warnings.warn(f"The {self.kind} {self.name!r} makes no use of {' or '.join(idle)}.", stacklevel=2)
        return self

    def changes(self, value: Any) -> dict[str, Any]:
        """The fields that one of a sweep's values sets."""
        return {self.field: value} if isinstance(self.field, str) else dict(zip(self.field, value, strict=True))

    @property
    def places(self) -> list[Any]:
        """The values of the first field, which is the one along the axis."""
        return self.values if isinstance(self.field, str) else [value[0] for value in self.values]


class Study(Part):
    episodes: PositiveInt = 20
    quick_episodes: PositiveInt = 2
    scenario: dict[str, Any] = {}
    figure: list[Plot] = Field(min_length=1)

    @field_validator("figure", mode="before")
    @classmethod
    def _plots(cls, items: Any) -> Any:
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise ValueError("write each figure under its own [[figure]]")
        plots = [validated(Plot, item, "figure") for item in items]
        if len({plot.name.lower() for plot in plots}) < len(plots):
            raise ValueError("two figures have the same name")
        return plots

    def settings(self) -> dict[str, Any]:
        """What decides its episodes. Labels, metrics and formulas may change without playing any again."""
        drawn: Any = {"x_label": True, "y_label": True, "metric": True, "policies": {"__all__": {"formula"}}}
        return self.model_dump(mode="json", exclude={"figure": {"__all__": drawn}})


def load_study(source: str | Path | dict[str, Any]) -> Study:
    if isinstance(source, dict):
        return validated(Study, source, "study")
    path = find_config("studies", source)
    study = read_config(path, Study, "study", {})
    plots = [
        plot.model_copy(update={"policies": [_beside(path, curve) for curve in plot.policies]}) for plot in study.figure
    ]
    return study.model_copy(update={"figure": plots})


def _beside(path: Path, curve: Curve) -> Curve:
    """A formula's or a policy's file that is not in the working folder is looked for beside the study's."""
    key = "policy" if curve.policy else "formula"
    text = str(getattr(curve, key))
    file = text.rpartition(":")[0] if ".py:" in text else text
    is_path = Path(file).suffix or "/" in file  # and no expert's name
    if not is_path or os.path.exists(file) or not os.path.exists(path.parent / file):
        return curve
    return curve.model_copy(update={key: str(path.absolute().parent / text), "label": curve.name})


def one_sweep(assignment: str, policies: list[str]) -> dict[str, Any]:
    """A study of one figure, from `field=a,b,c`."""
    field, _, text = assignment.partition("=")
    items = text if text.startswith("[") else f"[{text}]"
    values = parse_assignments([f"values={items}"])["values"]
    if not isinstance(values, list):  # bare words, such as the names of mobility models
        values = [parse_assignments([f"value={word}"])["value"] for word in text.strip("[]").split(",")]
    return {
        "figure": [
            {"name": field.strip().rpartition(".")[2], "field": field.strip(), "values": values, "policies": policies}
        ]
    }
