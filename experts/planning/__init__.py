"""Experts that look beyond the present frame."""
