"""Assembly, static condensation and linear solvers."""
