"""Plots and rendered episodes. matplotlib is loaded only when one of these modules is."""
