"""The kinds of network. Each has a folder or a file, and a row in `kinds.py`."""
