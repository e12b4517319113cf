"""Time integration: forcing, the banded Rosenbrock solver, and `simulate`."""
