"""A region as a grid of cells, each of which is run as `predict_season` runs one tree."""
