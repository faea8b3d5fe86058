"""PETSc's options: the user's, and our defaults under them."""

import pkgutil
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import petsctools
from firedrake.petsc import PETSc

from ..errors import InputError

Options = Mapping[str, Any]

FACTORIZATIONS = ("lu", "cholesky")
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",  # in MUMPS this is LDLᵀ with pivoting, which takes indefinite matrices
    "pc_factor_mat_solver_type": "mumps",
}


def _needs_forms(option: str, name: Any) -> bool:
    """Return whether a Python preconditioner is one of Firedrake's, which crash outside its solvers."""
    try:
        kind = pkgutil.resolve_name(str(name))
    except (ImportError, AttributeError, ValueError) as error:
        if ".py" in str(name):  # PETSc also takes "file.py:Class"
            return False
        raise InputError(f"{option}={name!r} cannot be imported ({error}); give it as 'module.Class'.") from error
    return isinstance(kind, type) and issubclass(kind, fd.PCBase | fd.SNESBase)


def flatten(parameters: Any) -> dict[str, Any]:
    """Return the user's PETSc options as a flat dictionary, or raise."""
    if not isinstance(parameters, Mapping) or not all(isinstance(key, str) for key in parameters):
        raise InputError(
            f"solver_parameters must be a dictionary of PETSc options, 'direct' or 'iterative'; got {parameters!r}."
        )
    options = dict(petsctools.flatten_parameters(parameters))
    if options.pop("mat_type", "aij") not in ("aij", "baij", "sbaij"):
        raise InputError("The global matrix is always assembled; remove mat_type from solver_parameters.")
    if options.pop("snes_type", "ksponly") != "ksponly":
        raise InputError("The problem is linear; remove snes_type from solver_parameters.")
    for key, value in options.items():
        if key.endswith("mg_levels_ksp_max_it") and str(value) == "0":
            raise InputError(f"With {key}=0 the preconditioner is singular, and hides errors; give at least 1.")
        is_patch = key.endswith("pc_type") and value == "patch"
        if is_patch or (key.endswith("pc_python_type") and _needs_forms(key, value)):
            raise InputError(
                f"{key}={value!r} needs the forms and the mesh behind the matrix, and the global system here is a plain"
                " matrix. Use one of PETSc's own preconditioners, or hand xg.Forms to firedrake.solve."
            )
    return options


def over_direct(options: Options, krylov: str = "gmres") -> dict[str, Any]:
    """Return `options` completed by those of the direct solver, or `krylov` if they name another preconditioner."""
    if options.get("pc_type", "lu") in FACTORIZATIONS:
        return {**DIRECT, **options}
    return {"ksp_type": krylov, "ksp_rtol": 1e-10, **options}


def set_defaults(solver: PETSc.KSP, options: Options) -> None:
    """Give an inner solver some settings, which the options under its own prefix can still change."""
    prefix = solver.getOptionsPrefix()
    petsctools.OptionsManager(dict(options), None).set_from_options(solver)
    solver.setOptionsPrefix(prefix)
