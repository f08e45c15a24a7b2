"""Reading files as people save them, and writing ours so that nothing is lost."""
