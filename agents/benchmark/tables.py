"""The content of benchmark.json as a table to read, and as the rows of a CSV file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.benchmark.scores import worst_task
from agents.benchmark.suite import STATIC
from agents.evaluation.statistics import OVERDRAWN
from agents.evaluation.table import check_notes, in_data, origin_notes, shown

FRAMES = "training_frames"
_MOST_LISTED_DROPS = 8


def table_of(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]], list[str]]:
    """Return the header, the rows and the notes under them."""
    header, rows = _gap_table(summary) if summary["suite"] == STATIC else _score_table(summary)
    notes = list(_run_notes(summary))
    for name, entry in summary["policies"].items():
        notes += origin_notes(name, entry)
        notes += _gap_notes(name, entry, summary["tasks"]) if summary["suite"] == STATIC else []
        notes += _entry_notes(name, entry["tasks"])
    return header, rows, notes


def _score_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Return a row for each entry. A cell is the score, its interval, and in brackets the figure behind it."""
    tasks = summary["tasks"]
    averages = {"iqm": "IQM", "mean": "mean"} if summary["suite"] == 1 else {"mean": "mean"}  # as each was ranked
    header = ["policy", *averages.values(), "worst task"]
    header += [heading for name, task in tasks.items() for heading in _task_headings(name, task)]
    has_frames = any(FRAMES in entry for entry in summary["policies"].values())
    rows = []
    for name, entry in summary["policies"].items():
        row = [shown(name, entry)]
        if worst := worst_task(entry["tasks"]):
            row += [_with_interval(entry, key) for key in averages]
            row.append(f"{worst['score']:z.1f} {worst['task']}")
        else:
            played = sum("score" in result for result in entry["tasks"].values())
            row += [f"{played} of {len(tasks)} tasks"] + [""] * len(averages)
        for task_name, task in tasks.items():
            row += _task_cells(entry["tasks"][task_name], task)
        if has_frames:
            row.append("not stated" if entry.get(FRAMES) is None else f"{entry[FRAMES]:,}")
        rows.append(row)
    return [*header, "training frames"] if has_frames else header, rows


def _with_interval(result: Mapping[str, Any], key: str, decimals: int = 1) -> str:
    low, high = result[f"{key}_ci"]
    return f"{result[key]:z.{decimals}f} [{low:z.{decimals}f}, {high:z.{decimals}f}]"


def _task_headings(name: str, task: Mapping[str, Any]) -> list[str]:
    """Return a task's columns. A mean of dBm hides the outages, so those and the average power stand beside it."""
    if task.get("average") == "db":
        return [f"{name}, mean of dBm", f"{name}, outage", f"{name}, average power (dBm)"]
    return [f"{name}, {task['unit']}"]


def _task_cells(result: Mapping[str, Any], task: Mapping[str, Any]) -> list[str]:
    score = f"{_with_interval(result, 'score')} ({result['level']:.2f})" if "score" in result else "not played"
    if task.get("average") != "db":
        return [score]
    outage = f"{result['outage_rate']:.1%}" if "outage_rate" in result else ""
    power = f"{result['power_dbm']:.2f}" if "power_dbm" in result else ""
    return [score, outage, f"≥ {power}" if power and result["outage_rate"] else power]


def _gap_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Return a row for each task and entry, with the smallest gap first."""
    policies = summary["policies"]
    rows = []
    for task_name, task in summary["tasks"].items():
        results = {name: entry["tasks"][task_name] for name, entry in policies.items()}
        gaps = {name: result["gap"] for name, result in results.items() if "gap" in result}
        for name in sorted(gaps, key=gaps.__getitem__):
            result = results[name]
            gap = f"{_with_interval(result, 'gap', decimals=2)} {task['gap_unit']}"
            level = f"{result['level']:.3f} {task['unit']}"
            best = f"{task['best']:.3f}"
            rows.append(
                [task_name, shown(name, policies[name] | result), gap, level, best, time_text(result["seconds"])]
            )
    return ["task", "policy", "gap", "mean", "best known", "time for a drop"], rows


def time_text(seconds: float | None) -> str:
    """Return a time with three digits, in the unit that suits it."""
    if seconds is None:
        return "no time given"
    if seconds >= 0.9995:
        return f"{seconds:.3g} s"
    return f"{1e3 * seconds:.3g} ms" if seconds >= 0.9995e-3 else f"{1e6 * seconds:.3g} µs"


def _run_notes(summary: Mapping[str, Any]) -> Iterator[str]:
    """Yield the static suite's version, and what makes a run no whole entry for the leaderboard."""
    is_static = summary["suite"] == STATIC
    if is_static:
        yield f"Gaps are to version {summary.get('suite_version', 1)} of the best-known solutions."
    if left_out := summary.get("left_out"):
        suite = "the static suite" if is_static else f"suite {summary['suite']}"
        yield f"This is only part of {suite}, without {', '.join(left_out)}."
    if summary.get("trial"):
        unit = "drops" if is_static else "episodes"
        yield f"This is a trial on the first {unit} of each task, and no entry for the leaderboard."
    if "fresh" in summary:
        yield f"These are fresh episodes, from the key {summary['fresh']!r}, with both anchors measured on them."


def _gap_notes(name: str, entry: Mapping[str, Any], tasks: Mapping[str, Any]) -> Iterator[str]:
    """Yield an entry's outages, broken rules and records on the static suite."""
    for task, result in entry["tasks"].items():
        if result.get("outage_rate"):
            yield f"On {task}, {name} has {result['outage_rate']:.1%} of outages, which count in its gap."
        yield from check_notes(f"On {task}, {name}", result, tasks[task]["drops"])
        if (beaten := result.get("beats")) and not entry.get("other_hardware"):
            listed = [str(drop + 1) for drop in beaten[:_MOST_LISTED_DROPS]]
            listed += ["…"] if len(beaten) > len(listed) else []
            count = "1 drop" if len(beaten) == 1 else f"{len(beaten)} drops"
            yield f"On {task}, {name} beats the best-known solution in {count}: {', '.join(listed)}."


def _entry_notes(name: str, results: Mapping[str, Any]) -> Iterator[str]:
    """Yield where an entry overdrew its budget, and which tasks it did not play."""
    overdrawn = [f"{result[OVERDRAWN]:.2%} on {task}" for task, result in results.items() if OVERDRAWN in result]
    if overdrawn:
        yield f"{name} has overdrawn frames, whose moves took the whole budget: {', '.join(overdrawn)}."
    reasons = {task: result["not_played"] for task, result in results.items() if "not_played" in result}
    for reason in dict.fromkeys(reasons.values()):
        yield f"{name} does not play {', '.join(task for task in reasons if reasons[task] == reason)}: {reason}"


def csv_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each entry and task, and for each average over the tasks."""
    figure = "gap" if summary["suite"] == STATIC else "score"
    for name, entry in summary["policies"].items():
        policy = {"policy": in_data(name, entry)}
        if FRAMES in entry:
            policy[FRAMES] = entry[FRAMES]
        for task_name, result in entry["tasks"].items():
            task = summary["tasks"][task_name]
            row = policy | {"task": task_name, "unit": "mean of dBm" if task.get("average") == "db" else task["unit"]}
            if "gap_unit" in task:
                row |= {"gap_unit": task["gap_unit"], "suite_version": summary.get("suite_version", 1)}
            row |= {key: value for key, value in result.items() if not isinstance(value, list | dict)}
            if figure in result:
                row[f"{figure}_low"], row[f"{figure}_high"] = result[f"{figure}_ci"]
            yield row
        for average in ("iqm", "mean"):
            if entry.get(average) is not None:
                low, high = entry[f"{average}_ci"]
                yield policy | {"task": average, "score": entry[average], "score_low": low, "score_high": high}


def margin_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each entry, task, run and drop of the static suite. A positive margin beats the best known."""
    for name, entry in summary["policies"].items():
        for task_name, result in entry["tasks"].items():
            task = summary["tasks"][task_name]
            for (run, drop), value in np.ndenumerate(result.get("values", [])):
                row = {"policy": in_data(name, entry), "task": task_name, "run": run, "drop": drop + 1, "value": value}
                margin = result["margins"][run][drop]
                yield row | {"best_known": task["best_values"][drop], "margin": margin, "margin_unit": task["gap_unit"]}
