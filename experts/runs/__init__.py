"""Storing a run, and telling whether stored work may be continued."""
