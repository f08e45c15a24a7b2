"""Errors, arrays, units, text and plug-ins: what every other part may use."""
