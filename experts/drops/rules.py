"""Which of the hardware's rules a decision on drops broke, before it was made legal."""

from experts.runs.legality import has_other_split
from pass_env import Scenario
from pass_env.frames.rules import broken_rules
from pass_env.support.arrays import Array

RULE = "_rule:"  # before each one's name in a batch's results


def broken_by(scenario: Scenario, start: Array, x: Array, split: Array, legal_split: Array) -> dict[str, Array]:
    """Return for each rule which of B decisions break it. Rules that none breaks may be left out."""
    broken = broken_rules(scenario, start, x, legal_split)
    if split.min() != split.max():
        broken["radiation"] = has_other_split(split, legal_split)
    return broken
