"""Lemma 4.2: the conforming average vᶜ of a broken form v has ‖(v − vᶜ)/h‖² + ‖d(v − vᶜ)‖² ≤ C² ‖h^(−½) Jv‖².

C does not depend on h. The sharp C² is the largest eigenvalue of the left side over the right. It is finite only if v =
vᶜ wherever the jump Jv vanishes. Random forms would not show that, since they are so rough that even vᶜ = 0 serves for
them.
"""

import functools
import math
from collections.abc import Callable

import firedrake as fd
import scipy.sparse
import scipy.sparse.linalg
from ufl.classes import FacetJacobian

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, inner, tangential_jump

Average = Callable[[fd.Function, int], fd.Function]


def matrix(form: fd.Form) -> scipy.sparse.csr_array:
    """Return the matrix of a bilinear form or of an interpolation."""
    assembled = fd.assemble(form, mat_type="aij").petscmat
    return scipy.sparse.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.getSize())


def averaging_constant(
    name: str, size: int, k: int, degree: int = 0, average: Average = xg.conforming_average
) -> float:
    """Return the sharp C for the broken space of u, on one of the meshes of `xg.domain`."""
    mesh = xg.domain(name, size, comm=fd.COMM_SELF)
    forms = xg.Forms(xg.HodgeLaplace(mesh, k), xg.XG(degree))
    broken = forms.space.sub(forms.fields.index("u")).collapse()

    # The operator v ↦ v − vᶜ as a matrix, from one basis function at a time.
    v = fd.Function(broken)
    columns = []
    for i in range(broken.dim()):
        v.dat.data.flat[i] = 1
        averaged = average(v, k)
        columns.append(scipy.sparse.csr_array(averaged.dat.data_ro.reshape(1, -1)))
        v.dat.data.flat[i] = 0
    embedding = matrix(fd.interpolate(fd.TrialFunction(averaged.function_space()), broken))
    gap = scipy.sparse.eye_array(broken.dim()) - embedding @ scipy.sparse.vstack(columns).T

    trial = KForm(fd.TrialFunction(broken), k)
    test = KForm(fd.TestFunction(broken), k)
    first, last = FacetJacobian(mesh)[:, 0], FacetJacobian(mesh)[:, mesh.topological_dimension - 2]  # edges of a face
    h_face = fd.sqrt(functools.reduce(fd.max_value, (fd.dot(edge, edge) for edge in (first, last, first - last))))
    left = matrix((inner(trial, test) / fd.CellDiameter(mesh) ** 2 + inner(d(trial), d(test))) * fd.dx)
    right = matrix(inner(tangential_jump(trial), tangential_jump(test)) / h_face("+") * fd.dS)

    # A little of the left side makes the right one definite. A v without jumps then has the eigenvalue 0 or 1/little.
    little = 1e-8
    (value,) = scipy.sparse.linalg.eigsh(
        gap.T @ left @ gap, 1, (right + little * left).tocsc(), which="LA", tol=1e-4, return_eigenvectors=False
    )
    return math.sqrt(value) if value * little < 1e-4 else math.inf


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled, uniformity

    def study(n: int, k: int, sizes: tuple[int, ...], average: Average = xg.conforming_average) -> xg.Table:
        return xg.Table({"h": n**0.5 / size, "C": averaging_constant(BOXES[n], size, k, 0, average)} for size in sizes)

    demo = Demo(__doc__)
    rows = []
    for n, k in demo.pick([(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)], [(2, 1)]):
        part = study(n, k, demo.pick((2, 4, 8, 16), (2, 4, 8)) if n == 2 else (2, 3, 4, 6))
        rows += labelled(part, n=n, k=k)
        demo.verdict(f"C settles (n = {n}, k = {k})", *uniformity(part, "C", is_upper_bound=True))
    demo.show(xg.Table(rows))
    for broken, factor in [("zero in place of the average", 0.0), ("an average that is 10 % too small", 0.9)]:
        part = study(2, 1, (2, 3, 4), lambda v, k, factor=factor: (w := xg.conforming_average(v, k)).assign(factor * w))
        demo.control(broken, *uniformity(part, "C", is_upper_bound=True))
    demo.finish()
