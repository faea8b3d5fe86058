"""Measurements: norms, inf-sup constants and convergence."""
