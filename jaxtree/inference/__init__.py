"""Fitting, uncertainty and inversion."""
