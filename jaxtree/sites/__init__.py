"""Fitting the trees of a field site, from files to tables of results."""
