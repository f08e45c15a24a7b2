"""GeoLife's .plt files: six lines of preamble, then one user's `lat,lon,0,feet,days,date,time`."""

import re

from pass_env.files.table import bare_table
from pass_env.traces.samples import Samples, Source, positions

_LAYOUT = {7: {"y": 0, "x": 1, "date": 5, "time": 6}}


def read(source: Source) -> Samples | None:
    if not (preamble := re.match(r"(?is)\s*Geolife trajectory.*?\n0,2,[^\n]*\s+\d+[^\n]*", source.head)):
        return None
    source.refuse_options("GeoLife", "trace_fps", "trace_time_unit", "trace_columns")
    body = "\n" * preamble[0].count("\n") + source.text[preamble.end() :]  # lines keep their numbers
    table = bare_table(source.path, body, _LAYOUT, "rows of `lat,lon,0,feet,days,date,time`")
    return Samples(
        "GeoLife", "lat, lon, date, time", "timestamps", table, table.seconds("time"), positions(table), "degrees"
    )
