"""What a study file holds."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from pydantic import BaseModel, ConfigDict, Field, PositiveInt, field_validator, model_validator
from pydantic_core import to_jsonable_python

from agents.evaluation.policies import labelled
from pass_env.pictures.plotting import check_mathematics
from pass_env.scenario.config import find_config, parse_assignments, read_config
from pass_env.scenario.paths import beside
from pass_env.support.errors import InputError, validated

_DRAWN = ("x_label", "y_label", "metric", "x_metric", "log_y", "x_limits", "y_limits", "math", "average")


class StudyTable(BaseModel):
    """A table of a study file."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class Curve(StudyTable):
    """One line of a figure."""

    policy: Any = ""  # as in `compare`: a name, or an object
    formula: str | Callable[..., Any] | None = None  # or else a function of the scenario, which is drawn unplayed
    label: str = ""
    scenario: dict[str, Any] = {}
    constant: bool = False  # ignore the swept field, and draw a level line
    color: str | None = None  # these three as matplotlib names them
    marker: str | None = None
    line: str | None = None

    @property
    def text(self) -> str:
        """Its policy, unless that is an object."""
        return self.policy if isinstance(self.policy, str) else ""

    @property
    def style(self) -> dict[str, str]:
        given = {"color": self.color, "marker": self.marker, "linestyle": self.line}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def name(self) -> str:
        source = self.formula or self.policy
        if self.label or self.text or isinstance(source, str | Path):
            return self.label or self.text or str(source).rpartition(":")[2]
        return getattr(source, "__name__", type(source).__name__)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (isinstance(self.policy, str) and not self.policy) != bool(self.formula):
            raise ValueError("a curve needs either a policy or a formula")
        try:
            to_rgba(Line2D([], [], **self.style).get_color())  # type: ignore[arg-type]
        except ValueError as error:
            raise ValueError(f"matplotlib cannot draw {self.name!r} with {self.style}: {error}") from None
        return self


class Plot(StudyTable):
    """One figure of a study."""

    name: str = Field(pattern=r"^\w[\w-]*$")  # names the files
    title: str = ""
    kind: Literal["sweep", "convergence"] = "sweep"
    policies: list[Curve] = Field(min_length=1)
    scenario: dict[str, Any] = {}
    field: str | list[str] = ""  # several move together, and each value then has an entry for each
    values: list[Any] = []
    log_x: bool = False
    log_y: bool = False
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    math: bool = False  # whether $…$ in its labels is mathematics
    average: Literal["plain", "db"] = "plain"  # of powers: in watts, or the mean of dBm
    x_metric: str = ""  # along x in place of the field; "value" is the objective's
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
        tables = [table if isinstance(table, dict | Curve) else {"policy": table} for table in tables]
        return [validated(Curve, table, "policy") if isinstance(table, dict) else table for table in tables]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "sweep" and not (self.field and self.values):
            raise ValueError(f"the sweep {self.name!r} needs a field and values")
        if isinstance(self.field, list) and (
            len(set(self.field)) < len(self.field)
            or any(not isinstance(value, list | tuple) or len(value) != len(self.field) for value in self.values)
        ):
            raise ValueError(
                f"each value of {self.name!r} needs one entry for each of the distinct fields {self.field}"
            )
        if self.kind != "sweep" and (self.metric or self.x_metric or any(curve.formula for curve in self.policies)):
            raise ValueError(f"a metric or a formula needs a sweep, which {self.name!r} is not")
        if len({curve.name for curve in self.policies}) < len(self.policies):
            raise ValueError(f"two policies of {self.name!r} have the same label")
        if self.x_metric and any(curve.formula for curve in self.policies):
            raise ValueError(f"a formula gives no x_metric, which {self.name!r} needs")
        for limits, is_log in ((self.x_limits, self.log_x), (self.y_limits, self.log_y)):
            if limits and (limits[0] == limits[1] or not np.isfinite(limits).all() or (is_log and min(limits) <= 0)):
                raise ValueError(f"the limits {limits} of {self.name!r} must differ, and be above 0 on a log axis")
        for text in (self.title, self.x_label, self.y_label, *(curve.name for curve in self.policies)):
            if self.math and "$" in text:
                check_mathematics(text)
        if (
            self.log_x
            and not self.x_metric
            and not all(isinstance(place, int | float) and place > 0 for place in self.places)
        ):
            raise ValueError(f"log_x needs numbers above 0, and {self.name!r} has the values {self.places}")
        return self

    def refuse_unused(self) -> None:
        """Refuse a key that this kind of figure would drop."""
        unused = {"cases"} if self.kind == "sweep" else {"field", "values", "log_x", "average"}
        if idle := [name for name in sorted(unused) if getattr(self, name) != Plot.model_fields[name].default]:
            raise InputError(f"The {self.kind} {self.name!r} makes no use of {' or '.join(idle)}.")

    def stored(self) -> dict[str, Any]:
        """Return it as JSON values, in which an object or a function is only its name."""
        curves = [
            curve.model_copy(
                update={"label": curve.name, "formula" if curve.formula else "policy": curve.text or curve.name}
            )
            for curve in self.policies
        ]
        return self.model_copy(update={"policies": curves}).model_dump(mode="json")

    def changes(self, value: Any) -> dict[str, Any]:
        """Return the fields that one of a sweep's values sets."""
        return {self.field: value} if isinstance(self.field, str) else dict(zip(self.field, value, strict=True))

    @property
    def places(self) -> list[Any]:
        """The values of the first field, which is the one along the axis."""
        return self.values if isinstance(self.field, str) else [value[0] for value in self.values]


class Study(StudyTable):
    """A study file."""

    episodes: PositiveInt = 20
    quick_episodes: PositiveInt = 2
    drops: PositiveInt | str | None = None  # in place of episodes: a number to draw, or a file
    scenario: dict[str, Any] = {}
    figure: list[Plot] = Field(min_length=1)

    @field_validator("figure", mode="before")
    @classmethod
    def _plots(cls, items: Any) -> Any:
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise ValueError("write each figure under its own [[figure]]")
        plots = [validated(Plot, item, "figure") for item in items]
        for plot in plots:
            plot.refuse_unused()
        if len({plot.name.lower() for plot in plots}) < len(plots):
            raise ValueError("two figures have the same name")
        return plots

    def settings(self) -> dict[str, Any]:
        """Return what decides its episodes. Labels, metrics and formulas may change without playing any again."""
        drawn: Any = dict.fromkeys(_DRAWN, True) | {"policies": {"__all__": {"formula", "color", "marker", "line"}}}
        values = self.model_dump(exclude={"drops": True, "figure": {"__all__": drawn}})
        for plot, stored_plot in zip(self.figure, values["figure"], strict=True):
            for curve, stored in zip(plot.policies, stored_plot["policies"], strict=True):
                stored["policy"] = curve.text or curve.name * (not curve.formula)
        return to_jsonable_python(values)


def load_study(source: str | Path | dict[str, Any]) -> Study:
    if isinstance(source, dict):
        return validated(Study, source, "study")
    path = find_config("studies", source)
    study = read_config(path, Study, "study", {})
    plots = [
        plot.model_copy(update={"policies": [_beside(path, curve) for curve in plot.policies]}) for plot in study.figure
    ]
    drops = study.drops
    if isinstance(drops, str) and not os.path.exists(file := drops.partition(":")[0]) and (path.parent / file).exists():
        drops = str(path.parent / drops)
    return study.model_copy(update={"figure": plots, "drops": drops})


def _beside(path: Path, curve: Curve) -> Curve:
    """Return the curve with its file looked for beside the study's, if that is not in the working folder."""
    key = "policy" if curve.policy else "formula"
    text = str(getattr(curve, key))
    file = text.rpartition(":")[0] if ".py:" in text else text
    is_path = Path(file).suffix or "/" in file  # and no expert's name
    if not is_path or os.path.exists(file) or not os.path.exists(path.parent / file):
        return curve
    return curve.model_copy(update={key: beside(path, text), "label": curve.name})


def one_sweep(assignment: str, policies: list[str]) -> dict[str, Any]:
    """Return a study of one figure, from `field=a,b,c`."""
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
