"""Plots, as matplotlib figures, and the HTML report of a fit."""
