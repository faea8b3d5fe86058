"""Norms of discrete fields."""

import math

import firedrake as fd
import numpy as np

from ..mesh.geometry import volumes
from ..methods.tabulation import evaluate, quadrature


def l2_norm(function: fd.Function) -> float:
    """Return the L² norm of a Function on cells, without compiling a form."""
    mesh = function.function_space().mesh()
    points, weights = quadrature(mesh.geometric_dimension, 2 * function.ufl_element().embedded_superdegree)
    squares = (evaluate(function, np.arange(mesh.cell_set.size), points) ** 2).sum(axis=-1)
    return math.sqrt(mesh.comm.allreduce(volumes(mesh) @ squares @ weights))
