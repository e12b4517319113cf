"""Plots of a `SeasonFit`. `trees` is one id or several, and by default all that were fitted."""

from jaxtree.report.fits.comparison import plot_daily_course, plot_fit, plot_sensors
from jaxtree.report.fits.estimates import plot_correlations, plot_parameters
from jaxtree.report.fits.residuals import plot_residuals
from jaxtree.report.fits.storage import plot_storage

__all__ = [
    "plot_correlations",
    "plot_daily_course",
    "plot_fit",
    "plot_parameters",
    "plot_residuals",
    "plot_sensors",
    "plot_storage",
]
