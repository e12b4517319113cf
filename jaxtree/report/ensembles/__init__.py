"""Plots of sweeps, sensitivities and inversions."""

from jaxtree.report.ensembles.inversion import plot_inversion
from jaxtree.report.ensembles.sensitivity import plot_sensitivity, plot_sensitivity_series
from jaxtree.report.ensembles.sweeps import plot_sweep

__all__ = ["plot_inversion", "plot_sensitivity", "plot_sensitivity_series", "plot_sweep"]
