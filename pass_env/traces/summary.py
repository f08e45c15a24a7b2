"""What was read from a trace, in words and as a picture, so that a misreading shows."""

from typing import Any

import numpy as np

from pass_env.traces.tracks import Trace


def facts(trace: Trace, scale: float) -> dict[str, str]:
    tracks = trace.tracks
    gaps = np.concatenate([np.diff(track.time_s) for track in tracks])
    steps = np.concatenate([np.linalg.norm(np.diff(track.xy_m, axis=0), axis=1) for track in tracks]) * scale
    width, depth = np.ptp(np.concatenate([track.xy_m for track in tracks]), axis=0) * scale
    duration = max(track.time_s[-1] for track in tracks) - min(track.time_s[0] for track in tracks)
    summary = {"format": trace.format, "columns": trace.columns, "times": trace.timing}
    summary["lengths"] = trace.lengths + (f", times trace_scale = {scale:g}" if scale != 1 else "")
    summary |= {"time step": f"{np.median(gaps):.3g} s (median)" if len(gaps) else "none", "tracks": str(len(tracks))}
    summary |= {"duration": f"{duration:.4g} s", "extent": f"{width:.3g} × {depth:.3g} m", "speed": "none"}
    if len(gaps):  # weighted by time, since some formats store only the turns
        low, middle, high = np.quantile(steps / gaps, (0.05, 0.5, 0.95), weights=gaps, method="inverted_cdf")
        summary["speed"] = f"{middle:.2f} m/s (median; 5% to 95%: {low:.2f} to {high:.2f})"
    return summary


def one_line(trace: Trace, scale: float) -> str:
    summary = facts(trace, scale)
    sizes = f"{summary['tracks']} tracks over {summary['duration']} and {summary['extent']}"
    speed = summary["speed"].partition(" (")[0]
    return f"{trace.path.name} ({summary['format']}): {sizes}, at {speed}; times: {summary['times']}."


def draw_scene(trace: Trace, scale: float) -> Any:
    from pass_env.pictures.plotting import colour, new_figure, wrapped  # matplotlib is slow to import

    figure, (axes,) = new_figure(height=4.5, width=5)
    shown = trace.tracks[:: -(-len(trace.tracks) // 2000)]
    for i, track in enumerate(shown):
        axes.plot(*(track.xy_m * scale).T, color=colour(i), linewidth=0.7, marker="o", markersize=2.5, markevery=[0])
    part = f"{len(shown)} of its" if len(shown) < len(trace.tracks) else "its"
    axes.set(
        xlabel="x (m)",
        ylabel="y (m)",
        title=wrapped(f"{trace.path.name}: {part} {len(trace.tracks)} tracks, each from its dot", 70),
    )
    axes.set_aspect("equal", adjustable="datalim")
    return figure
