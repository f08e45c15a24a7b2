"""Stable-Baselines3's MLP, compiled so that it decides without torch."""
