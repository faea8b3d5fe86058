"""PETSc's solvers, and the matrices that they get."""
