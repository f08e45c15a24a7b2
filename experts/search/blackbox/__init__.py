"""Optimizers for an objective that can only be called: they show it large batches of candidates."""
