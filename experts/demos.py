"""The public path of `experts.runs.demos`."""

from experts.runs.demos import Demonstrations

__all__ = ["Demonstrations"]
