"""Recorded trajectories. One reader for each format gives samples, and one set of checks turns those into tracks."""

from pathlib import Path

from pass_env.compiled.garbage import collector_paused
from pass_env.scenario import Scenario, limits
from pass_env.scenario.paths import trace_digest, trace_files
from pass_env.support.errors import InputError
from pass_env.support.text import read_text
from pass_env.traces import bare, bonnmotion, geolife, juelich, named, ns2, one, sumo
from pass_env.traces.samples import Samples, Source
from pass_env.traces.tracks import Trace, checked_trace

__all__ = ["Trace", "read_trace"]

# Each returns None unless the content is its own. Those with the plainest marks come first.
_READERS = (
    sumo.read_xml,
    ns2.read,
    sumo.read_csv,
    geolife.read,
    juelich.read,
    bare.read_by_roles,
    one.read,
    named.read,
    bonnmotion.read,
    named.read_one_user,
    named.refuse_near_miss,
)


@collector_paused()
def read_trace(scenario: Scenario) -> Trace:
    """Return the `Trace` that a `scenario` names, in seconds and metres, before it is scaled and placed in the area."""
    path = Path(str(scenario.trace)).expanduser()
    if scenario.trace_sha256 and trace_digest(str(path)) != scenario.trace_sha256:
        raise InputError(
            f"The stored scenario plays the trace {scenario.trace}, and no file here has that path and content. "
            "Name the file, by --config, --set trace=PATH or the keyword trace."
        )
    sources = (Source(file, read_text(file, limits.TABLE_BYTES), scenario) for file in trace_files(path))
    return checked_trace(Source(path, "", scenario), map(_samples, sources))


def _samples(source: Source) -> Samples:
    return next(filter(None, (read(source) for read in _READERS)), None) or bare.read_eth(source)
