"""The angles at ridges, and the faces near them."""

import itertools

import numpy as np
import pytest

import xg_firedrake as xg
from xg_firedrake.mesh.faces import Faces
from xg_firedrake.mesh.nodes import boundary_faces
from xg_firedrake.mesh.ridges import Ridges


@pytest.mark.parametrize("name", ["lshape", "fichera"])
def test_the_faces_near_re_entrant_ridges_are_found(name):
    mesh = xg.domain(name, 4)
    ridges, corners = Ridges(mesh), Faces(mesh).corners
    angles, on_boundary = ridges.angles() / np.pi, ridges.touch(boundary_faces(mesh))
    assert angles[~on_boundary] == pytest.approx(2)
    assert set(angles[on_boundary].round(12)) == {0.5, 1, 1.5}

    # They are the origin in 2D, and the three negative half-axes in 3D.
    on_ridge = ((np.abs(corners) > 1e-12).sum(axis=-1) <= corners.shape[-1] - 2) & (corners < 1e-12).all(axis=-1)
    first, second = itertools.islice(ridges.faces_near(on_boundary & (angles > 1.1)), 2)
    assert (first == on_ridge.any(axis=1)).all()
    reached = {tuple(point) for point in corners[first].reshape(-1, corners.shape[-1])}
    assert second.tolist() == [any(tuple(point) in reached for point in face) for face in corners]
