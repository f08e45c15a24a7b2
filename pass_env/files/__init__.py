"""Tables as people save them, and files written so that nothing is lost."""
