"""The scenario: every number that defines a system and its users."""

import json
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from pass_env.scenario import hardware, limits
from pass_env.scenario.paths import as_written, trace_digest, without_seam
from pass_env.support.arrays import Array
from pass_env.support.errors import check_keys, validated
from pass_env.support.units import to_watts

LIGHT_SPEED_MPS = 299_792_458.0
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Noise = Annotated[float, Field(ge=-200, le=50)]
Sinr = Annotated[float, Field(ge=-60, le=60)]
_KEYWORDS: tuple[str, ...] = ("waypoint", "static", "gauss_markov", "independent", "trace", "db", "watts")
_KEYWORDS += ("power", "sum_rate", "min_rate", "tdma", "noma", "uplink", "secrecy")
OPTIONS = ("objective_options", "channel_options")  # tables of keywords for a function
_FOLLOWING = ("width_m", "waveguide_x_m", "waveguide_height_m", "overdraft")  # left out of dumps while they are unset
DERIVED = (*_FOLLOWING, "waveguide_y_m", "initial_x_m", "min_spacing_m", "user_region_m")
# Stored files name these fields only where they are set otherwise, which keeps the usual scenario short.
_STORED_IF_SET = (
    *("objective", "objective_options", "power_budget_dbm", "variable_order", "instants_per_frame"),
    *("layout", "user_height_m", "movement", "radiation_model", "max_active", "radiated_share"),
    *("waveguide_loss_db_per_m", "obstacles", "boxes", "rician_k_db", "shadowed_scatter", "pilot_error_db"),
    *("blockage_per_m", "blockage_per_m2", "channel_model", "channel_options"),
    *("trace_columns", "trace_fps", "trace_unit", "trace_time_unit", "trace_users", "trace_part", "trace_sha256"),
)

# These change where users go or how a frame is billed, not what the right action in a given frame is.
BESIDE_DECISIONS = {"episode_frames", "reward", "mobility", "trace", "trace_scale", "trace_sample_s", "max_power_dbm"}
BESIDE_DECISIONS |= {"trace_columns", "trace_fps", "trace_unit", "trace_time_unit", "trace_users", "trace_part"}
BESIDE_DECISIONS |= {"trace_sha256", "overdraft", "whole_reach", "variable_order"}
# Two scenarios that differ only in these play alike: one checks a file, and one only derives another field.
_NOT_COMPARED = dict.fromkeys(["trace_sha256", "whole_reach"])
FILE_FIELDS = ("objective", "channel_model", "mobility", "trace")  # which may name a file
_NOT_HASHED = _NOT_COMPARED | dict.fromkeys(FILE_FIELDS)
_FLAGS = ("shadowed_scatter", "whole_reach")
WITHOUT_BUDGET = ("power",)
_NO_CAP_DBM = 100.0  # 10 MW, from which on a cap stands for none
_CHOICES: tuple[str, ...] = (
    "trace_unit",
    "trace_time_unit",
    "trace_users",
    "layout",
    "movement",
    "radiation_model",
    "overdraft",
)
_CHOICES += ("trace_part", "variable_order")
_ROWS = {
    "obstacles": ("x_m, y_m, radius_m, height_m, loss_db", "cylinder"),
    "boxes": ("x0_m, x1_m, y0_m, y1_m, height_m, loss_db", "box"),
    "waveguide_x_m": ("feed_m, end_m", "waveguide"),
}


class _Frozen(dict):
    """A dict that hashes and cannot change, since a scenario is a key of caches."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple:
        return _Frozen, (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A scenario is frozen. Use scenario.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


class Columns(BaseModel):
    """The names that a trace's header gives its columns. Those left out are recognised as usual."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time: str | None = None
    frame: str | None = None
    user: str | None = None
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None


class Scenario(BaseModel):
    """A system and its users, checked and frozen. The defaults are the paper's, and each name ends in its unit.

    docs/configuration.md describes every field, with its default and limits.

    Args:
        n_waveguides, n_antennas, n_users: M, N on each waveguide, and K.
        area_m, width_m, height_m: The service area's length along the waveguides, its width, which is that length if
            left unset, and the waveguides' height.
        waveguide_y_m, initial_x_m, min_spacing_m: The waveguides (M,), the antennas' first positions (N,) or (M, N),
            and their least distance. Left unset, they follow from the other fields.
        layout, waveguide_x_m, waveguide_height_m, user_height_m: Parallel waveguides or segments; each one's feed and
            end (M, 2); each one's height (M,); and the users' height, or each one's (K,).
        movement: By "motor", "free" of time and cost, or "none".
        radiation_model, max_active, radiated_share: Which amplitudes the hardware allows, the most antennas that are on
            in a waveguide, and the share of the power that reaches it which each antenna radiates.
        carrier_hz, n_eff: The carrier, and the waveguide's effective refractive index.
        move_time_s, transmit_time_s, episode_frames: A frame's two parts, and the frames in an episode.
        instants_per_frame: If set, users walk on during a frame, which is scored as the mean over so many instants.
        motor_power_w, motor_speed_mps, grid_step_m: The motors, and the distance between their stops if they have
            any.
        noise_dbm, sinr_db: One value, or one for each user (K,).
        objective, objective_options: What is scored, and the keywords of a function that scores it.
        max_power_dbm, power_budget_dbm, reward: The cap on least power, the budget of the
            other objectives, and the unit of least power's reward.
        overdraft: Whether moves that cost more than the budget are "cut" until they fit, or are "free" to happen.
        whole_reach: Whether an unset `motor_speed_mps` lets an antenna cross its waveguide in every frame.
        variable_order: Whether a control that sorts the users takes their variables and shows their state in that
            "observed" order, or as the scenario has them "listed".
        mobility, user_speed_mps, user_region_m: How users move, how fast (slowest, fastest), and where (x_min,
            x_max, y_min, y_max).
        trace, trace_scale, trace_sample_s, trace_columns, trace_fps, trace_unit, trace_time_unit, trace_users:
            Recorded users, and what their file does not say.
        trace_part, trace_sha256: Whether the recording's "training" part is played, its "test" part or "all" of it;
            and the digest that its file must have.
        waveguide_loss_db_per_m, obstacles, rician_k_db: Loss, cylinders (x, y, radius, height, loss_db), and
            scatter.
        boxes, shadowed_scatter: Racks and walls (x0, x1, y0, y1, height, loss_db), and whether they and the cylinders
            shade the scatter too.
        blockage_per_m, blockage_per_m2: φ₁ and φ₂ of the chance exp(−φ₁r − φ₂r²) that a direct ray arrives.
        channel_model, channel_options: A function of your own that changes the gains, and its keywords.
        position_error_m, pilot_error_db: The errors of what a policy observes.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    n_waveguides: int = Field(default=3, ge=1, le=limits.WAVEGUIDES)
    n_antennas: int = Field(default=4, ge=1, le=limits.ANTENNAS)
    n_users: int = Field(default=3, ge=1, le=limits.USERS)
    area_m: float = Field(default=40.0, gt=0, le=limits.AREA_M)
    height_m: float = Field(default=5.0, ge=0.01, le=limits.AREA_M)
    carrier_hz: float = Field(default=28e9, ge=1e8, le=1e13)
    n_eff: float = Field(default=1.4, ge=1, le=100)
    move_time_s: NonNegative = 0.1
    transmit_time_s: Positive = 0.9
    motor_power_w: NonNegative = 0.1
    motor_speed_mps: Positive = 1.0
    noise_dbm: Noise | tuple[Noise, ...] = -80.0
    sinr_db: Sinr | tuple[Sinr, ...] = 24.0
    max_power_dbm: float = Field(default=50.0, ge=-100, le=300)
    grid_step_m: Positive | None = None
    episode_frames: int = Field(default=100, ge=1, le=limits.EPISODE_FRAMES)
    mobility: str = "waypoint"
    user_speed_mps: tuple[NonNegative, NonNegative] = (0.5, 1.5)
    trace: str | None = None
    trace_scale: Positive = 1.0
    trace_sample_s: Positive = 0.4
    trace_columns: Columns | tuple[str, ...] | None = None
    trace_fps: Positive | None = None
    trace_unit: Literal["m", "cm", "mm", "degrees"] | None = None
    trace_time_unit: Literal["s", "ms", "us", "ns"] | None = None
    trace_users: Literal["first", "random"] = "first"
    trace_part: Literal["training", "test", "all"] | None = None
    trace_sha256: str | None = None
    position_error_m: NonNegative = 0.0
    reward: Literal["db", "watts"] = "db"
    waveguide_loss_db_per_m: float = Field(default=0.0, ge=0, le=100)
    obstacles: tuple[tuple[float, float, float, float, float], ...] | None = None
    rician_k_db: float | None = Field(default=None, ge=-60, le=100)
    pilot_error_db: float | None = Field(default=None, ge=-200, le=10)
    objective: str = Field(default="power", min_length=1)
    objective_options: Annotated[dict[str, JsonValue], AfterValidator(_Frozen)] = _Frozen()
    power_budget_dbm: float = Field(default=20.0, ge=-100, le=100)
    instants_per_frame: int | None = Field(default=None, ge=1, le=limits.INSTANTS)
    channel_model: str | None = Field(default=None, min_length=1)
    channel_options: Annotated[dict[str, JsonValue], AfterValidator(_Frozen)] = _Frozen()
    layout: Literal["parallel", "segments"] = "parallel"
    user_height_m: NonNegative | tuple[NonNegative, ...] = 0.0
    movement: Literal["motor", "free", "none"] = "motor"
    radiation_model: Literal["free", "equal", "on_off", "proportional"] = "free"
    max_active: int | None = Field(default=None, ge=1)
    radiated_share: float | None = Field(default=None, gt=0, lt=1)
    boxes: tuple[tuple[float, float, float, float, float, float], ...] | None = None
    shadowed_scatter: bool = False
    blockage_per_m: float = Field(default=0.0, ge=0, le=100)
    blockage_per_m2: float = Field(default=0.0, ge=0, le=100)
    whole_reach: bool = False
    variable_order: Literal["observed", "listed"] = "observed"
    # Left unset, these follow from the fields above.
    overdraft: Literal["free", "cut"] = "cut"
    width_m: float = Field(default=40.0, gt=0, le=limits.AREA_M)
    waveguide_y_m: tuple[float, ...] = ()
    waveguide_x_m: tuple[tuple[float, float], ...] = ()
    waveguide_height_m: tuple[Annotated[float, Field(ge=0.01, le=limits.AREA_M)], ...] = ()
    initial_x_m: tuple[float, ...] | tuple[tuple[float, ...], ...] = ()
    min_spacing_m: Positive = 1.0
    user_region_m: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_SPEED_MPS / self.carrier_hz

    @property
    def has_motors(self) -> bool:
        """Whether moving takes time and energy."""
        return self.movement == "motor"

    @property
    def has_budget(self) -> bool:
        """Whether its objective spends `power_budget_dbm`, as all but least power do."""
        return self.objective not in WITHOUT_BUDGET

    @property
    def lifts_cap(self) -> bool:
        """Whether `max_power_dbm` is so high that it only stands in for a frame without beams."""
        return not self.has_budget and self.max_power_dbm >= _NO_CAP_DBM

    @property
    def spans_m(self) -> Array:
        """Each waveguide's least and greatest x (M, 2)."""
        return np.sort(self.waveguide_x_m, axis=1)

    @property
    def reach_m(self) -> float:
        """How far an antenna can move in one frame, on the longest waveguide."""
        if self.has_motors:
            return self.motor_speed_mps * self.move_time_s
        return float(self.reaches_m.max())

    @property
    def reaches_m(self) -> Array:
        """The reach on each waveguide (M, 1). It is the move that an action of 1 asks for."""
        if self.has_motors:
            return np.full((self.n_waveguides, 1), self.reach_m)
        return np.diff(self.spans_m) * (self.movement == "free")

    @property
    def joules_per_m(self) -> float:
        return self.motor_power_w / self.motor_speed_mps if self.has_motors else 0.0

    @property
    def affordable_m(self) -> float:
        """How far all antennas together can move in a frame for the whole of `power_budget_dbm`."""
        budget_j = float(to_watts(self.power_budget_dbm)) * self.sending_s
        return budget_j / self.joules_per_m if self.joules_per_m else math.inf

    @property
    def travel_limit_m(self) -> float:
        """`affordable_m`, less a margin for rounding, where `overdraft` holds moves to it; else infinite."""
        return self.affordable_m * (1 - 1e-9) if self.overdraft == "cut" else math.inf

    @property
    def sending_s(self) -> float:
        """The part of a frame in which the base station transmits."""
        return self.transmit_time_s if self.has_motors else self.frame_s

    @property
    def clearance_m(self) -> float:
        """The least gap in height between a user and a waveguide."""
        tallest = max(self.user_height_m) if isinstance(self.user_height_m, tuple) else self.user_height_m
        return min(self.waveguide_height_m) - tallest

    @property
    def has_blockage(self) -> bool:
        return bool(self.blockage_per_m or self.blockage_per_m2)

    @property
    def frame_s(self) -> float:
        return self.move_time_s + self.transmit_time_s

    @property
    def has_hidden_channel(self) -> bool:
        """Whether a frame has a random part, which its `channel_seed` fixes."""
        return self.has_blockage or (self.rician_k_db, self.pilot_error_db, self.channel_model) != (None,) * 3

    @property
    def has_walkers(self) -> bool:
        """Whether users move while a frame is transmitted."""
        return bool(self.instants_per_frame) and self.mobility != "static"

    @property
    def area_bounds_m(self) -> tuple[float, float, float, float]:
        """The service area as (x_min, x_max, y_min, y_max)."""
        return (0.0, self.area_m, -self.width_m / 2, self.width_m / 2)

    @property
    def typical_distance_m(self) -> float:
        """From an antenna to a user, seen from above: a third of the side of a square with the same area."""
        return math.sqrt(self.area_m * self.width_m) / 3

    @property
    def bounds_text(self) -> str:
        """The service area, in the words of an error message."""
        fields = f"area_m = {self.area_m:g}" + f" with width_m = {self.width_m:g}" * (self.width_m != self.area_m)
        return f"{fields} allows x in [0, {self.area_m:g}] and y in ±{self.width_m / 2:g}"

    def outside(self, xy_m: Any, slack_m: Any = 0.0) -> Any:
        """Return for each point of `xy_m` (..., 2) whether it lies further than `slack_m` outside the service area."""
        half = np.array([self.area_m, self.width_m]) / 2
        return (np.abs(np.subtract(xy_m, (half[0], 0))) > half + slack_m).any(axis=-1)

    def stored(self) -> dict[str, Any]:
        """Return the resolved fields as JSON values, without the rarer ones that are unset.

        A path from a config is as it was written there.
        """
        unset = {name for name in _STORED_IF_SET if getattr(self, name) == Scenario.model_fields[name].default}
        plain = {"width_m": self.area_m, "waveguide_height_m": (self.height_m,) * self.n_waveguides}
        unset |= {name for name in plain if getattr(self, name) == plain[name]}
        return self._for_storing(self.model_dump(mode="json", exclude=unset | {"whole_reach"}))

    def stored_as_set(self) -> dict[str, Any]:
        """Return what `stored` does, but of the fields that were set, so that the others are derived afresh."""
        return self._for_storing(self.model_dump(mode="json", exclude_unset=True))

    def _for_storing(self, values: dict[str, Any]) -> dict[str, Any]:
        # Readers take a file without `overdraft` to be from before the default was "cut".
        values["overdraft"] = self.overdraft if self.has_budget else None
        if self.trace and (digest := self.trace_sha256 or trace_digest(self.trace)):
            values["trace_sha256"] = digest
        return as_written(values)

    def replace(self, /, **changes: Any) -> "Scenario":
        """Return a copy with the fields in `changes` replaced. Fields that were never set are derived afresh."""
        return validated(Scenario, merged(self.model_dump(exclude_unset=True), changes), "scenario")

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return pydantic's copy, `deep` or not, but with `update` checked, since kernels trust the fields."""
        copy = super().model_copy(update=update, deep=deep)
        if update:
            vars(copy).update(vars(validated(Scenario, copy._without_unset(dict(vars(copy))), "scenario")))
        return copy

    @model_serializer(mode="wrap")
    def _dumped(self, dump: Any) -> dict[str, Any]:
        return self._without_unset(dump(self))

    def _without_unset(self, values: dict[str, Any]) -> dict[str, Any]:
        """Leave unset following fields out of a dump, so that a square stays one when it is given another `area_m`."""
        return {key: value for key, value in values.items() if key not in _FOLLOWING or key in self.model_fields_set}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and (vars(self) == vars(other) or self._compared() == other._compared())

    def _compared(self) -> dict[str, Any]:
        return vars(self) | _NOT_COMPARED | {name: without_seam(getattr(self, name)) for name in FILE_FIELDS}

    def __hash__(self) -> int:
        return hash(frozenset((vars(self) | _NOT_HASHED).items()))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        check_keys("scenario key", map(field_of, values), cls.model_fields)
        for field in OPTIONS:
            options = {key.partition(".")[2]: option for key, option in values.items() if key != field_of(key) == field}
            if options and isinstance(whole := values.get(field) or {}, dict):
                values = {key: given for key, given in values.items() if field_of(key) != field} | {
                    field: whole | options
                }
        return {key: value for key, value in values.items() if value is not None or key not in DERIVED}

    @field_validator("*", mode="before")
    @classmethod
    def _plain_values(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, bool) and info.field_name not in _FLAGS:
            raise ValueError("true and false are not values of this field")
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if (
            info.field_name in ("mobility", "reward", "objective")
            and isinstance(value, str)
            and value.lower() in _KEYWORDS
        ):
            return value.lower()
        if info.field_name == "objective" and not isinstance(value, str):
            raise ValueError("give a name: one that register_objective has been told, or file.py:name")
        if info.field_name == "channel_model" and not isinstance(value, str | None):
            raise ValueError("give a name: one that register_channel has been told, or file.py:name")
        if info.field_name in OPTIONS:
            return json.loads(json.dumps(value or {}, default=_as_list, allow_nan=False))
        if info.field_name == "user_speed_mps" and isinstance(value, int | float):
            return (value, value)
        if info.field_name in ("waveguide_y_m", "waveguide_height_m", "initial_x_m") and isinstance(value, int | float):
            return (value,)
        if info.field_name == "user_region_m" and np.shape(value) == (2, 2):
            return (*value[0], *value[1])
        if info.field_name == "trace_columns" and isinstance(value, dict):
            return validated(Columns, value, "trace_columns")
        if info.field_name in _CHOICES and isinstance(value, str):
            return value.lower()
        if info.field_name in _ROWS and isinstance(value, list | tuple):
            entries, what = _ROWS[info.field_name]
            if any(np.shape(row) != (entries.count(",") + 1,) or bool in map(type, row) for row in value):
                raise ValueError(f"write a list of [{entries}], one for each {what}")
            return [list(row) for row in value] or None
        return value

    @model_validator(mode="after")
    def _derive_and_check(self) -> Self:
        hardware.derive(self)
        derived = {"user_region_m": self.area_bounds_m, "mobility": "waypoint" if self.trace is None else "trace"}
        derived["overdraft"] = "cut" if self.has_budget else "free"
        self.__dict__.update({k: v for k, v in derived.items() if k not in self.model_fields_set})
        self._check_users()
        hardware.check(self)
        if self.channel_options and self.channel_model is None:
            raise ValueError("channel_options are for a function, but channel_model names none")
        return self

    def _check_users(self) -> None:
        for name in ("noise_dbm", "sinr_db", "user_height_m"):
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) != self.n_users:
                raise ValueError(f"{name} has {len(value)} values but n_users is {self.n_users}")
        slowest, fastest = self.user_speed_mps
        if not slowest <= fastest <= 1000:
            raise ValueError("user_speed_mps must be [slowest, fastest], at most 1000")
        x0, x1, y0, y1 = self.user_region_m
        half = self.width_m / 2
        if not (0 <= x0 <= x1 <= self.area_m and -half <= y0 <= y1 <= half):
            raise ValueError(f"user_region_m must be [x_min, x_max, y_min, y_max] inside the area; {self.bounds_text}")
        if self.instants_per_frame and self.mobility == "independent":
            raise ValueError(
                "instants_per_frame lets users walk to their next position, but with mobility = 'independent' they "
                "are dropped afresh in each frame. Use another mobility, or clear instants_per_frame"
            )
        if self.mobility == "trace" and self.trace is None:
            raise ValueError("mobility = 'trace' needs trace, the path of a trajectory file")
        if self.mobility != "trace" and self.trace is not None:
            raise ValueError(f"trace is set, which conflicts with mobility = {self.mobility!r}")


def _as_list(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic) or np.iscomplexobj(value):
        raise ValueError("an option must be a real number, text, or a list or table of those")
    return value.tolist()


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return scenario values with overrides on top. A new `trace` or `mobility` replaces the old choice of either.

    A key such as `objective_options.weight` changes that one option.
    """
    if changes.get("trace") or changes.get("mobility", "trace") != "trace":
        base = {key: value for key, value in base.items() if key not in ("trace", "trace_sha256", "mobility")}
    if changes.get("channel_model", "") is None:
        base = {key: value for key, value in base.items() if field_of(key) != "channel_options"}
    base = {key: value for key, value in base.items() if field_of(key) == key or field_of(key) not in changes}
    return base | changes


def overlaid(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `merged` for changes that may come from TOML, which reads `objective_options.b = 7` as a table.

    So a table of options changes only those that it names, unless it is empty or is meant for another function.
    """
    changes = dict(changes)
    for options, function in zip(OPTIONS, ("objective", "channel_model"), strict=True):
        is_same_function = changes.get(function, base.get(function)) == base.get(function)
        if is_same_function and isinstance(changes.get(options), Mapping) and changes[options]:
            changes = {f"{options}.{name}": value for name, value in changes.pop(options).items()} | changes
    return merged(base, changes)


def field_of(key: str) -> str:
    """Return the field that an override's key changes."""
    return field if (field := key.partition(".")[0]) in OPTIONS else key
