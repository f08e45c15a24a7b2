"""Antennas that stay where they are, with the best split of power."""

from typing import Any

from pydantic import Field

from experts.base import Options
from experts.search.expert import Search


class FixedOptions(Options):
    effort: float = Field(default=1.0, gt=0, le=1000)


class Fixed(Search):
    """`search` with no reach."""

    options_class = FixedOptions  # type: ignore[assignment]

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._limit(0.0)
