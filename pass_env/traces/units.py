"""The units that traces state or leave out, and their conversion to seconds and metres."""

import numpy as np

from pass_env.files.names import PER_METRE, units_by_word
from pass_env.support.arrays import Array
from pass_env.traces.samples import Source

TIME_UNITS = units_by_word(
    {"s": "sec secs second seconds", "ms": "msec millis milliseconds", "us": "µs μs usec micros microseconds"}
    | {"ns": "nsec nanos nanoseconds", "min": "mins minutes", "h": "hr hours"}
)
_EQUATOR_M = 6_378_137.0  # of WGS 84, like the next
_ECCENTRICITY2 = 6.69437999014e-3
_CRAWL_MPS = 0.002  # in degrees a second, that is faster than any road vehicle


def length_unit(source: Source, stated: str | None, times: Array, users: Array, xy: Array) -> tuple[str, str]:
    """Return the unit of samples in order of user and time, and in words how it was found."""
    given = source.scenario.trace_unit
    if stated == "px":
        if not given:
            raise source.error(
                "its positions are pixels. Set trace_unit = 'm', and trace_scale to the metres per pixel."
            )
        stated = None
    if stated == "degrees" and _too_fast_for_degrees(times, users, xy):
        if given in (None, "degrees"):
            raise source.error(
                "it states its positions in degrees, but as degrees they move faster than any vehicle. SUMO writes "
                "metres for a network without a projection: if these are metres, set trace_unit = 'm'."
            )
        stated = None
    if stated and given and stated != given:
        raise source.error(f"it states its positions in {stated}, but trace_unit is {given!r}.")
    unit = stated or given
    if unit is None and _look_like_degrees(times, users, xy, source.scenario.trace_scale):
        raise source.error(
            f"x and y span only {np.ptp(xy, axis=0).max():.2g} and hardly move, so they look like degrees of longitude "
            "and latitude. Set trace_unit to 'degrees', or to 'm' if they are metres."
        )
    origin = "as the file states" if stated else "from trace_unit" if given else "assumed; trace_unit changes that"
    return unit or "m", f"{unit or 'm'} ({origin})" + ", projected to metres" * (unit == "degrees")


def in_metres(source: Source, unit: str, xy: Array) -> Array:
    return _projected(source, xy) if unit == "degrees" else xy / PER_METRE[unit]


def _median_speed(times: Array, users: Array, xy: Array) -> float:
    """Return the median speed of the steps in which a user moves, in the file's own unit; NaN if nobody does."""
    same = (np.diff(users) == 0) & (np.diff(times) > 0)
    speeds = np.linalg.norm(np.diff(xy, axis=0)[same], axis=1) / np.diff(times)[same]
    return float(np.median(speeds[speeds > 0])) if speeds.any() else np.nan


def _look_like_degrees(times: Array, users: Array, xy: Array, scale: float) -> bool:
    is_small = np.abs(xy).max() <= 360 and 0 < np.ptp(xy, axis=0).max() * scale < 2
    return bool(is_small and _median_speed(times, users, xy) * scale < _CRAWL_MPS)


def _too_fast_for_degrees(times: Array, users: Array, xy: Array) -> bool:
    unwrapped = np.unwrap(xy, period=360, axis=0)
    return _median_speed(times, users, unwrapped) > 50 * _CRAWL_MPS  # 11 km/s, or as metres, a tenth of a walk


def _projected(source: Source, degrees: Array) -> Array:
    """Return east and north of the scene's middle, on the plane that touches the earth there."""
    lon, lat = degrees.T
    if np.abs(lat).max() > 90 or np.abs(lon).max() > 360:
        raise source.error(
            "in degrees, x is the longitude and y the latitude, within ±90. Set trace_columns, "
            "or if they are not degrees, trace_unit."
        )
    lon = (lon - lon[0] + 180) % 360 - 180  # a scene may straddle the date line
    middle = np.radians((lat.min() + lat.max()) / 2)
    squeeze = 1 - _ECCENTRICITY2 * np.sin(middle) ** 2
    east = np.radians(lon - (lon.min() + lon.max()) / 2) * _EQUATOR_M * np.cos(middle) / np.sqrt(squeeze)
    return np.column_stack([east, (np.radians(lat) - middle) * _EQUATOR_M * (1 - _ECCENTRICITY2) / squeeze**1.5])
