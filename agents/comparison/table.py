"""A comparison's summary as rows of text, for the terminal, the report and the docs alike."""

from typing import Any


def _with_interval(value: float, interval: list[float] | None, sign: str = "") -> str:
    return f"{value:{sign}.2f}" + (f" [{interval[0]:{sign}.2f}, {interval[1]:{sign}.2f}]" if interval else "")


def table_of(summary: dict[str, Any]) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, a row per policy, and notes that belong under the table."""
    reference = summary["reference"]
    header = ["policy", "power, dBm", "outage", f"vs {reference}, dB", "median, dBm", "transmit, mW", "motion, mW"]
    header.append("decision, ms")
    rows, notes = [], []
    for name, one in summary["policies"].items():
        rows.append(
            [
                name,
                _with_interval(one["power_dbm"], one["power_ci_dbm"]),
                f"{one['outage_rate']:.2%}",
                "" if name == reference else _with_interval(one["difference_db"], one["difference_ci_db"], "+"),
                f"{one['median_dbm']:.2f}",
                f"{1e3 * one['transmit_w']:.1f}",
                f"{1e3 * one['motion_w']:.1f}",
                "" if one["decision_ms"] is None else f"{one['decision_ms']:.2f}",
            ]
        )
        if len(runs := one["run_power_dbm"]) > 1:
            notes.append(
                f"{name} is the mean of {len(runs)} training seeds, from {min(runs):.2f} to {max(runs):.2f} dBm."
            )
        if "positions_of" in one:
            notes.append(f"{name} holds for the antenna positions from which {one['positions_of']} began each frame.")
        if one["statuses"].keys() - {"ok"}:
            counts = ", ".join(f"{count} {status}" for status, count in sorted(one["statuses"].items()))
            notes.append(f"{name} frames by solver status: {counts}.")
    return header, rows, notes
