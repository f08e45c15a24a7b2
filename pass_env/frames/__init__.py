"""One frame outside any environment: its observation, its action and its score."""
