"""Measurements behind the documentation. Run them from the project's root with `python -m measurements.<name>`."""
