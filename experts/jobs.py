"""The public path of `experts.runs.jobs`."""

from experts.runs.jobs import LOCAL, Progress, Workers, silent

__all__ = ["LOCAL", "Progress", "Workers", "silent"]
