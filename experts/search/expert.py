"""The expert `search`, with its options. `algorithms.py` has a class for each kind of problem."""

from typing import Any

from pydantic import Field

from experts.base import Decision, Restrictions
from experts.search.algorithms import Searcher, algorithm_for
from experts.search.compiled.effort import schedule_for
from pass_env import Frame, Scenario


class SearchOptions(Restrictions):
    effort: float = Field(default=1.0, gt=0, le=1000)
    price_share: float = Field(default=1.0, ge=0, le=1000)  # of the price of moving, that a decision counts


class Search(Searcher):
    """Multi-start coordinate search. Batches are spread over the cores."""

    options_class = SearchOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        if getattr(self.options, "ignore_motion", False) and self.options.price_share != 1:
            self._refuse_unused({"price_share"}, "ignore_motion counts none of the price")
        self.plan = schedule_for(self.system, self.options.effort, self.objective)

    def like(self, scenario: Scenario, effort: float) -> "Search":
        return Search(scenario, **self.options.model_dump(include=set(SearchOptions.model_fields)) | {"effort": effort})

    def within(self, reach_m: float) -> "Search":
        """Return the same search, for antennas that may move only so far."""
        narrow = self.like(self.scenario, self.options.effort)
        narrow._limit(reach_m)
        return narrow

    def _limit(self, reach_m: float) -> None:
        self.system = self.system._replace(reach_m=reach_m)
        self.plan = schedule_for(self.system, self.options.effort, self.objective)

    def decide(self, frames: Frame) -> Decision:
        return self.finish(frames, *self._problems(frames))

    def _from_start(self, frames: Frame, start: Decision) -> list[Decision]:
        return [algorithm_for(self).refine(frames, self._problems(frames)[0], start)] if self.system.reach_m else []
