"""Gymnasium's classes, and playing an episode."""
