"""The kinds of network and their checkpoints. Each kind has a folder or a file, and a row in `kinds.py`."""
