"""Static condensation: the local solvers in Slate, their batched twin, and the unknowns on faces."""
