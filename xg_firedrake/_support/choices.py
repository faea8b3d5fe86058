"""The values that the arguments with a few choices take."""

from typing import Literal

Family = Literal["trimmed", "complete"]
SpaceFamily = Literal["complete", "trimmed", "starred"]
Regime = Literal["primal", "dual"]
FaceSize = Literal["auto", "diameter"]
Norm = Literal["paper", "penalty"]
Hybrid = Literal["flux", "trace", "tangential"]
Uncondensed = Literal["seven", "four-I", "four-II", "three"]
Formulation = Literal[Uncondensed, Hybrid]
AnyFormulation = Literal["auto", Formulation]
LinearSolverName = Literal["direct", "iterative"]
LocalSolver = Literal["dense", "slate"]
Part = Literal["all", "coexact", "exact"]
Equation = Literal["heat", "wave"]
Axis = Literal["x", "y", "z"]
FieldName = Literal["sigma", "xi", "u", "harmonic"]
Domain = Literal[
    "interval", "square", "lshape", "frame", "cube", "fichera", "tunnel", "cavity", "disk", "ball", "sphere", "torus"
]
