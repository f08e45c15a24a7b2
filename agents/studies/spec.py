"""What a study file holds."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, field_validator, model_validator

from agents.judging.policies import labelled
from pass_env.scenario.config import find_config, parse_assignments, read_config
from pass_env.support.errors import validated


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Curve(Part):
    policy: str  # as in `compare`
    label: str = ""
    scenario: dict[str, Any] = {}
    constant: bool = False  # ignore the swept field, and draw a level line

    @property
    def name(self) -> str:
        return self.label or self.policy


class Plot(Part):
    name: str = Field(pattern=r"^\w[\w-]*$")  # names the files
    title: str = ""
    kind: Literal["sweep", "convergence"] = "sweep"
    policies: list[Curve] = Field(min_length=1)
    scenario: dict[str, Any] = {}
    field: str = ""
    values: list[Any] = []
    log_x: bool = False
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
        if len({curve.name for curve in self.policies}) < len(self.policies):
            raise ValueError(f"two policies of {self.name!r} have the same label")
        return self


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


def load_study(source: str | Path | dict[str, Any]) -> Study:
    if isinstance(source, dict):
        return validated(Study, source, "study")
    return read_config(find_config("studies", source), Study, "study", {})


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
