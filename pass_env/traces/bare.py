"""Tables without a header: ETH/UCY's two layouts, or any that `trace_columns` lists."""

import json

import numpy as np

from pass_env.files.table import LATEST_EPOCH_S, TIME_UNIT_HINT, bare_table
from pass_env.support.arrays import Array
from pass_env.support.errors import check_keys
from pass_env.traces.samples import COLUMNS_HINT, Samples, Source, positions

_ETH_LAYOUTS = {4: {"frame": 0, "user": 1, "x": 2, "y": 3}, 8: {"frame": 0, "user": 1, "x": 2, "y": 4}}
_EXPECTED = (
    f"a known format, a header, or ETH/UCY rows `frame id x y` or `frame id x z y vx vz vy`. {COLUMNS_HINT[:-1]}"
)
_ROLES = {role: role for role in ("date", "time", "frame", "user", "x", "y")} | {"id": "user", "lon": "x", "lat": "y"}
_SKIPPED = ("", "-", "_", "skip", "z")
_FASTEST_WALK_MPS = 3.0


def read_by_roles(source: Source) -> Samples | None:
    if not isinstance(given := source.scenario.trace_columns, tuple):
        return None
    names = [name.lower() for name in given]
    check_keys("role in trace_columns", [name for name in names if name not in _SKIPPED], [*_ROLES, "skip"])
    layout = {_ROLES[name]: i for i, name in enumerate(names) if name in _ROLES}
    time = "frame" if "frame" in layout else "time"
    if layout.keys() - {"user", "date"} != {time, "x", "y"} or len(layout) < sum(name in _ROLES for name in names):
        raise source.error(
            "trace_columns must list x, y, time or frame, and user unless there is only one, once each; "
            "'skip' passes a column."
        )
    layouts = dict.fromkeys(range(len(names), len(names) + 100), layout)
    columns = " ".join(name or "-" for name in names)
    table = bare_table(source.path, source.text, layouts, f"the columns of trace_columns, {columns}", titled=True)
    if time == "frame" or source.scenario.trace_fps:
        rate, timing = source.frame_rate(None, columns)
        times = table.numbers(time) / rate
    else:
        times, timing = source.times(table, time)
    unit = "degrees" if "lat" in names else None
    return Samples("table without a header", columns, timing, table, times, positions(table), unit, True)


def read_eth(source: Source) -> Samples:
    table = bare_table(source.path, source.text, _ETH_LAYOUTS, _EXPECTED)
    width = len(source.text.split("\n", table.lines[0])[table.lines[0] - 1].split())
    if width not in _ETH_LAYOUTS:
        raise table.error(0, f"without a header, the first column could be seconds or frames. {COLUMNS_HINT}")
    frames = table.numbers("frame")
    users = table.numbers("user")
    xy = positions(table)
    if source.scenario.trace_time_unit or frames.max() > LATEST_EPOCH_S:
        raise table.error(
            0,
            f"without a header, it would be read as `frame id x y`, which holds no times. "
            f"{COLUMNS_HINT} {TIME_UNIT_HINT}",
        )
    if len(odd := np.flatnonzero((frames != np.rint(frames)) | (users != np.rint(users)))):
        raise table.error(int(odd[0]), f"as `frame id x y`, frame and id must be whole numbers. {COLUMNS_HINT}")
    table.cells["user"] = [f"{user:.0f}" for user in users + 0.0]
    gaps, step_m = _steps(frames, users, xy)
    if not len(gaps):
        raise source.error(f"as `frame id x y`, no user has two samples. {COLUMNS_HINT}")
    strides, counts = np.unique(gaps, return_counts=True)
    stride = strides[counts.argmax()]
    sample_s = source.scenario.trace_sample_s
    if source.scenario.trace_fps:
        rate, timing = source.frame_rate(None, "frame id x y")
        times = (frames - frames.min()) / rate
        sample_s = stride / rate
    else:
        times = (frames - frames.min()) / stride * sample_s
        timing = f"{sample_s:g} s assumed for every {stride:g} frames; trace_fps or trace_sample_s changes that"
    swapped_m = _steps(users, frames, xy)[1]
    if width == 4 and swapped_m < step_m * (0.7 if step_m / sample_s > _FASTEST_WALK_MPS else 0.1):
        raise source.error(
            f"its four columns could be `frame id x y`, with steps of {step_m:.3g}, or `user time x y`, with steps of "
            f"{swapped_m:.3g}. {COLUMNS_HINT}"
        )
    if stride == 1 and not (source.scenario.trace_fps or "trace_sample_s" in source.scenario.model_fields_set):
        roles = ["time", "user", "x", "y"] if width == 4 else ["time", "user", "x", "skip", "y"]
        raise source.error(
            "its first column counts in steps of 1, so it could hold whole seconds or frames. For seconds, set "
            f"trace_columns = {json.dumps(roles)}. For frames, set trace_fps."
        )
    return Samples("ETH/UCY", "frame id x y" if width == 4 else "frame id x z y vx vz vy", timing, table, times, xy)


def _steps(times: Array, users: Array, xy: Array) -> tuple[Array, float]:
    """Return the gaps between one user's times, and the median length of those steps."""
    order = np.lexsort((times, users))
    gaps = np.diff(times[order])
    steps = (np.diff(users[order]) == 0) & (gaps > 0)
    lengths = np.linalg.norm(np.diff(xy[order], axis=0)[steps], axis=1)
    return gaps[steps], float(np.median(lengths)) if steps.any() else np.inf
