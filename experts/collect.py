"""The public path of `experts.runs.collect`."""

from experts.runs.collect import collect

__all__ = ["collect"]
