"""A comparison's summary as rows of text, for the terminal, the report and the docs alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.evaluation.latex import tabular
from agents.evaluation.outages import INFEASIBLE, UNCOUNTED
from agents.evaluation.statistics import ILLEGAL, OVERDRAWN, TOTAL
from agents.networks.origin import STARTED_FROM
from experts.drops.claims import CAUSES
from pass_env.envs.rollout import partial_text
from pass_env.frames.rules import RULES
from pass_env.objectives import BaseObjective, stored_objective
from pass_env.objectives.registry import is_shipped

_SHOWN = 4  # entries of a metric
_MARKS = ("privileged", "other hardware", "sampled", "one seed", "our beams", "untrained", "unchanged")
_IN_DATA = ("privileged", "untrained", "unchanged", "our_beams", STARTED_FROM)
_KNOWN_CHANNEL = dict.fromkeys(["pilot_error_db", "rician_k_db"]) | dict.fromkeys(
    ["position_error_m", "blockage_per_m", "blockage_per_m2"], 0
)


def _with_interval(objective: BaseObjective, value: float | None, interval: list[float] | None, sign: str = "") -> str:
    if value is None:
        return ""
    bounds = f" [{', '.join(objective.text(bound, sign) for bound in interval)}]" if interval else ""
    return objective.text(value, sign) + bounds


def _level(objective: BaseObjective, result: Mapping[str, Any]) -> str:
    if result.get(INFEASIBLE):
        return INFEASIBLE
    return "≥ " * _is_lower_bound(objective, result) + _with_interval(
        objective, result[objective.key], result[objective.interval_key]
    )


def _is_lower_bound(objective: BaseObjective, result: Mapping[str, Any]) -> bool:
    return objective.has_targets and bool(result["outage_rate"]) and not result.keys() & {UNCOUNTED, INFEASIBLE}


def _milliwatts(watts: float | None) -> str:
    return "" if watts is None else f"{1e3 * watts:.1f}"


def _numbers(values: Any) -> str:
    flat = np.ravel(values)
    return " ".join([f"{value:.4g}" for value in flat[:_SHOWN]] + ["…"] * (len(flat) > _SHOWN))


def _has_outages(summary: Mapping[str, Any]) -> bool:
    """Return whether the table needs a column of outages. Under any objective, given beams can cause one."""
    return bool(stored_objective(summary).outage_note) or any(
        result["outage_rate"] for result in summary["policies"].values()
    )


def _outage(result: Mapping[str, Any]) -> str:
    if not result.get("outage_rate_ci"):
        return f"{result['outage_rate']:.2%}"
    return "{:.3g}% [{:.3g}, {:.3g}]".format(*100 * np.array([result["outage_rate"], *result["outage_rate_ci"]]))


def check_notes(name: str, result: Mapping[str, Any], drops: int) -> list[str]:
    """Return what was read of a policy's decisions on drops, what they broke, and how its claims compare with ours."""
    notes = []
    if files := result.get("read"):
        beams = " It has no beams, so ours are scored." * result["our_beams"]
        notes.append(f"{name} is read from {'; and from '.join(files)}.{beams}")
    if broken := result.get("broken"):
        counts = "; ".join(f"{RULES[rule]} in {count}" for rule, count in broken.items())
        notes.append(
            f"{name}, of {drops} drops: {counts}. Such beams are an outage, and the rest is scored as made legal."
        )
    cause = f" The likely cause is {CAUSES[result['likely_cause']]}." if "likely_cause" in result else ""
    if (claimed := result.get("claimed")) and claimed["differs"]:
        differs = f"in {claimed['differs']} of {drops} drops, by {claimed['less_ours']:+.4g} on average"
        notes.append(f"{name} claims other values than ours {differs}.{cause or ' No usual slip explains them.'}")
    elif claimed:
        notes.append(f"{name} claims the values that we find, in all {drops} drops.")
    elif cause:
        notes.append(f"{name} scores less than its solutions seem made for.{cause}")
    return notes


def _heading(what: str, unit: str) -> str:
    return f"{what}, {unit}" if unit else what


def shown(name: str, result: Mapping[str, Any]) -> str:
    """Return a policy's name for tables and plots, with marks such as "privileged" that no label can hide."""
    marks = [mark for mark in _MARKS if result.get(mark.replace(" ", "_")) and mark not in name]
    marks += [f"from {start}" for start in result.get(STARTED_FROM, ())[:1]]
    return f"{name} ({', '.join(marks)})" if marks else name


def in_data(name: str, result: Mapping[str, Any]) -> str:
    """Return a policy's name for a CSV file, where programs look for `mimo` by that name."""
    return shown(name, {"privileged": result.get("privileged")})


def in_legend(name: str, result: Mapping[str, Any]) -> str:
    """Return a policy's name for a study, whose figures are drawn from its CSV rows."""
    return shown(name, {key: result.get(key, ()) for key in _IN_DATA})


def true_channel_note(scenario: Mapping[str, Any]) -> str:
    """Return what a reader must know where a stored scenario hides the channel from policies; else nothing."""
    if all(scenario.get(field, plain) == plain for field, plain in _KNOWN_CHANNEL.items()):
        return ""
    if is_shipped(scenario.get("objective", "power")):
        return "The beams knew the true channel. Only the antennas' positions and split were decided on the estimate."
    return "The objective was given the true channel, so its beams knew that unless it reads believed_channel."


def origin_notes(name: str, result: Mapping[str, Any]) -> list[str]:
    """Return what must be said of where an agent's weights come from."""
    notes = []
    if starts := result.get(STARTED_FROM):
        notes.append(f"{name} did not train from nothing: it went on from {', then '.join(starts)}.")
    if result.get("untrained") or result.get("unchanged"):
        notes.append(f"{name} plays the weights that a training run began with, since that run kept no better ones.")
    return notes


def table_of(summary: dict[str, Any]) -> tuple[list[str], list[list[str]], list[str]]:
    """Return the header, a row per policy, and notes that belong under the table."""
    reference = summary["reference"]
    objective = stored_objective(summary)
    outages = ["outage"] * _has_outages(summary)
    header = [
        "policy",
        _heading(objective.label, objective.unit),
        *outages,
        _heading(f"vs {reference}", objective.difference_unit),
    ]
    has_total = all(TOTAL in result for result in summary["policies"].values())
    header += ["an episode's total"] * has_total
    header += [
        _heading("median", objective.unit),
        "transmit, mW" if objective.is_compiled else "budget, mW",
        "motion, mW",
    ]
    has_steps = all("frames" in result for result in summary["policies"].values())  # drops have none
    header += [*["reward, a step", "frames"] * has_steps, "decision, ms"]
    metrics = list(dict.fromkeys(name for result in summary["policies"].values() for name in result.get("metrics", ())))
    header += metrics
    rows = []
    for name, result in summary["policies"].items():
        difference = _with_interval(
            objective, result[objective.named("difference")], result[objective.named("difference_ci")], "+"
        )
        rows.append(
            [
                shown(name, result),
                _level(objective, result),
                *(_outage(result) for _ in outages),
                "" if name == reference else difference,
                *([_with_interval(objective, result[TOTAL], result[f"{TOTAL}_ci"])] if has_total else ()),
                _with_interval(objective, result[objective.named("median")], None),
                _milliwatts(result.get("budget_w", result["transmit_w"])),
                _milliwatts(result["motion_w"]),
                *(
                    ["" if result["reward"] is None else f"{result['reward']:.4g}", f"{result['frames']:.6g}"]
                    if has_steps
                    else ()
                ),
                "" if result["decision_ms"] is None else f"{result['decision_ms']:.2f}",
                *(_numbers(result.get("metrics", {}).get(metric, [])) for metric in metrics),
            ]
        )
    return header, rows, _notes(summary)


def aligned(header: list[str], rows: list[list[str]], notes: list[str]) -> str:
    """Return a table as plain text, with its columns aligned and its notes below."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(["  ".join(map(str.rjust, row, widths)) for row in (header, *rows)] + notes)


def _outage_notes(objective: BaseObjective, name: str, result: Mapping[str, Any]) -> list[str]:
    if result.get(INFEASIBLE):
        return [f"{name} is infeasible: no beams meet the targets in any frame."]
    if UNCOUNTED in result:
        return [
            f"{name} has no beams in {result[UNCOUNTED]} frames. With the cap lifted, they are left out of its figures."
        ]
    if _is_lower_bound(objective, result):
        return [
            f"{name} needs at least this power: its {result['outage_rate']:.2%} of outages are charged only the cap."
        ]
    return []


def _notes(summary: dict[str, Any]) -> list[str]:
    objective = stored_objective(summary)
    notes = [summary["drops_read"]] if "drops_read" in summary else []
    for name, result in summary["policies"].items():
        notes += origin_notes(name, result) + _outage_notes(objective, name, result)
        if len(runs := result[f"run_{objective.key}"]) > 1 and None not in runs:
            spread = f"from {objective.text(min(runs))} to {objective.text(max(runs))} {objective.unit}"
            notes.append(f"{name} is the mean of {len(runs)} training seeds, {spread}.")
        if result.get("privileged"):
            notes.append(f"{name} is told the true channel or the users' future, which no real policy knows.")
        if result.get("other_hardware"):
            notes.append(
                f"{name} is a conventional array, with an RF chain for each antenna unless it names its chains."
            )
        if OVERDRAWN in result:
            notes.append(f"{name} has {result[OVERDRAWN]:.2%} overdrawn frames, whose moves took the whole budget.")
        if ILLEGAL in result:
            notes.append(f"{name}: {result[ILLEGAL]:.2%} of the decisions had to be made legal, and are scored so.")
        notes += check_notes(name, result, summary.get("drops", 0))
        if "partial_metrics" in result:
            notes.append(f"{name}: {partial_text(result['partial_metrics'])}")
        if "positions_of" in result:
            notes.append(
                f"{name} holds for the antenna positions from which {result['positions_of']} began each frame."
            )
        if result["statuses"].keys() - {"ok"}:
            counts = ", ".join(f"{count} {status}" for status, count in sorted(result["statuses"].items()))
            notes.append(f"{name} frames by solver status: {counts}.")
    if any(TOTAL in result for result in summary["policies"].values()):
        notes.append(
            "Episodes may end early. The first figure is the mean over the frames that were played, which quitting "
            "does not lower, and the total is their sum."
        )
    played = summary.get("first_draw", summary["scenario"])
    notes += filter(None, [true_channel_note(played)])
    if played.get("trace") and played.get("trace_part") == "test":
        notes.append("The episodes come from the trace's test part, which training holds out.")
    for name, wrappers in summary.get("played_without", {}).items():
        notes.append(f"{name} needs the plain observations and actions, so it played without {' and '.join(wrappers)}.")
    if "family" in summary:
        notes.append("Each episode drew its own scenario from a family. The scenario shown is what the draws share.")
    for field, values in summary.get("changed_by_wrappers", {}).items():
        notes.append(f"A wrapper set {field} to {', '.join(map(str, values[:6]))}{', …' * (len(values) > 6)}.")
    if len(set((controls := summary.get("controls", {})).values())) > 1:
        each = ", ".join(f"{name} on {control}" for name, control in controls.items())
        notes.append(f"Each control has its own scale of reward, and these differ: {each}.")
    if all(summary["policies"].get(name, {}).get(objective.key) is not None for name in ("hold", "fixed", "search")):
        still, fixed, best = (
            objective.loss(summary["policies"][name][objective.key]) for name in ("hold", "fixed", "search")
        )
        whole, split, rest = map(objective.text, (still - best, still - fixed, fixed - best))
        notes.append(
            f"Of search's gain of {whole} {objective.difference_unit} over hold, the split alone (fixed) gives "
            f"{split}, and on top of that movement gives {rest}; taken first, movement would get a larger share."
        )
    return notes


def latex_of(summary: dict[str, Any]) -> str:
    """Return the table for LaTeX, cut to a journal's column: the level, any outage, and the difference."""
    header, rows, _ = table_of(summary)
    last = 2 + _has_outages(summary)
    header[last] = _heading("diff.", stored_objective(summary).difference_unit)
    names = summary["policies"]
    differences = ("ref." if name == summary["reference"] else row[last] for name, row in zip(names, rows, strict=True))
    cells = [[*row[:last], text.partition(" ")[0]] for row, text in zip(rows, differences, strict=True)]
    if header[last + 1].endswith(TOTAL):
        header[last + 1] = TOTAL
        cells = [[*first_cells, row[last + 1].partition(" ")[0]] for first_cells, row in zip(cells, rows, strict=True)]
    note = true_channel_note(summary.get("first_draw", summary["scenario"]))
    return f"% {note}\n" * bool(note) + tabular([[header[: len(cells[0])], *cells]], name_width=0.27)
