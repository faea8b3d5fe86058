"""Many solves in a row: sweeps, convergence tables and adaptive refinement."""
