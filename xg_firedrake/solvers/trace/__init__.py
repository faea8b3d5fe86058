"""The "trace" formulation: a positive definite system with one dense block for each pair of faces of a cell."""
