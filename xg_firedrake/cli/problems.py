"""The options that describe a problem."""

import argparse
import functools
from typing import Any

from ..errors import InputError
from . import expressions, meshes

# The data of each condition, and what it gives.
CONDITIONS = {
    "natural": (("u", "xi"), "the normal parts of u and xi"),
    "essential": (("u", "sigma"), "the tangential parts of u and sigma"),
    "dirichlet": (("u",), "all of u"),
    "robin": (
        ("coefficient", "u", "xi", "sigma"),
        "the outflow of a scalar u as coefficient=H times its excess over u",
    ),
    "sheet": (("f",), "a load on interior faces"),
}

HELP = f"""formulas:
  Components are separated by commas: one for a 0-form or an n-form, otherwise n,
  or 3 on a surface.
  They may use numbers, x, y, z, pi, e, + - * / ^ (or **), brackets, and
  {" ".join(expressions.FUNCTIONS)}.
  The limits are {expressions.MAX_LENGTH} characters and {expressions.MAX_DEPTH} operations inside one another.

markers:
  MARKERS are numbers or names, separated by commas; 'xg info MESH' lists them.
  'all' is whatever no other option names. For example:
    --essential wall,3 u="y, 0" --weight xi iron=1e-3 --weight xi all=1"""


def add_problem(parser: argparse.ArgumentParser, load: bool) -> None:
    """Add the mesh, the form degree, the boundary conditions and the materials, and if asked the load."""
    parser.epilog = HELP
    meshes.add_mesh(parser)
    parser.add_argument("-k", type=int, required=True, help="the form degree of u, from 0 to the dimension n")
    parser.set_defaults(f=None)
    if load:
        parser.add_argument("--f", action="append", metavar="[MARKERS=]FORMULA", help="the load (default: 0)")
        parser.add_argument(
            "--point-source",
            action="append",
            nargs=2,
            default=[],
            metavar=("POINT", "STRENGTH"),
            help='a load in one point, as in --point-source "0.5, 0.5" 1',
        )
        parser.add_argument(
            "--impressed",
            action="append",
            nargs=2,
            default=[],
            metavar=("FIELD", "[MARKERS=]FORMULA"),
            help="a magnetization or a polarization, which is added to xi or to sigma",
        )
    group = parser.add_argument_group("boundary conditions and materials (default: natural, with weights 1)")
    for kind, (_, meaning) in CONDITIONS.items():
        if kind == "sheet" and not load:
            continue
        group.add_argument(
            f"--{kind}",
            action="append",
            nargs="+",
            default=[],
            metavar=("MARKERS", "FIELD=FORMULA"),
            help=f"give {meaning} (default: 0)",
        )
    group.add_argument(
        "--weight",
        action="append",
        nargs=2,
        default=[],
        metavar=("FIELD", "[MARKERS=]FORMULA"),
        help="the weight of sigma, u or xi: a scalar, or a matrix row by row",
    )
    group.add_argument(
        "--conductivity", action="append", metavar="[MARKERS=]FORMULA", help="K in -div(K grad u), for a scalar u"
    )
    group.add_argument(
        "--reaction", action="append", metavar="[MARKERS=]FORMULA", help="the coefficient of a zeroth-order term"
    )


def _markers(text: str) -> tuple[int | str, ...] | None:
    words = [word.strip() for word in text.split(",")]
    return None if words == ["all"] else tuple(int(word) if word.isdecimal() else word for word in words)


def _add_once(target: dict[Any, Any], key: Any, value: Any, option: str) -> None:
    if key in target:
        raise InputError(f"{option} is given twice for the same place or field; give it once.")
    target[key] = value


def _by_markers(option: str, texts: list[str]) -> dict[Any, list[expressions.Tree]]:
    formulas: dict[Any, list[expressions.Tree]] = {}
    for text in texts:
        markers, _, formula = text.rpartition("=")
        _add_once(formulas, _markers(markers or "all"), expressions.parse(option, formula), option)
    return formulas


def _by_fields(option: str, pairs: list[list[str]]) -> dict[str, dict[Any, list[expressions.Tree]]]:
    return {name: _by_markers(option, [text for field, text in pairs if field == name]) for name, _ in pairs}


class Description:
    """A problem with its formulas parsed, which needs no Firedrake, and from which it can be built on any mesh."""

    def __init__(self, options: argparse.Namespace, has_time: bool = False) -> None:
        self._part: Any = getattr(options, "part", "all")
        self._degree = getattr(options, "degree", 1)
        self._points = [
            (expressions.numbers("--point-source", point), expressions.numbers("--point-source", strength))
            for point, strength in getattr(options, "point_source", ())
        ]
        self._impressed = _by_fields("--impressed", getattr(options, "impressed", []))
        self._k, self._has_time, self._load = options.k, has_time, _by_markers("--f", options.f or [])
        self._coefficients = {
            name: _by_markers(f"--{name}", getattr(options, name) or []) for name in ("reaction", "conductivity")
        }
        self._weights = _by_fields("--weight", options.weight)
        if self._points and self._load:
            raise InputError("--point-source takes the place of --f; give one of the two, and add the solutions.")
        self._boundary: dict[Any, tuple[str, dict[str, list[expressions.Tree]]]] = {}
        for kind, (fields, _) in CONDITIONS.items():
            for markers, *settings in getattr(options, kind, ()):
                data: dict[str, list[expressions.Tree]] = {}
                for name, _, formula in (setting.partition("=") for setting in settings):
                    if name not in fields or "=" in markers:
                        raise InputError(
                            f"--{kind} takes MARKERS and then"
                            f" {' or '.join(f'{field}=FORMULA' for field in fields)}; got {name!r}."
                        )
                    _add_once(data, name, expressions.parse(f"--{kind}", formula), f"--{kind}")
                if kind == "robin" and "coefficient" not in data:
                    raise InputError("--robin needs its coefficient, as in --robin wall coefficient=25 u=293.")
                if kind == "sheet" and not data:
                    raise InputError("--sheet needs its load, as in --sheet foil f=2.")
                _add_once(self._boundary, _markers(markers), (kind, data), "A boundary condition")

    @functools.cached_property
    def time(self) -> Any:
        """The Constant that t stands for, if the formulas may have it."""
        import firedrake as fd

        return fd.Constant(0.0) if self._has_time else None

    def require_data(self) -> None:
        """Raise unless there is a load or a boundary value."""
        if not (self._load or self._points or self._impressed) and not any(data for _, data in self._boundary.values()):
            raise InputError("There is no load and no boundary value, so all would be zero; give the load with --f.")

    def settings(self, on: Any) -> dict[str, Any]:
        """Return the boundary conditions and the materials on a mesh, as arguments of `HodgeLaplace`."""
        from ..problem import boundary

        conditions = {
            markers: getattr(boundary, kind.title())(
                **{name: expressions.to_ufl(f"--{kind}", trees, on, self.time) for name, trees in data.items()}
            )
            for markers, (kind, data) in self._boundary.items()
        }
        weights = {name: self._values("--weight", formulas, on) for name, formulas in self._weights.items()}
        return {
            "boundary": conditions or None,
            "weights": weights,
            **{name: self._values(f"--{name}", formulas, on) for name, formulas in self._coefficients.items()},
        }

    def _values(self, option: str, formulas: dict[Any, list[expressions.Tree]], on: Any) -> Any:
        values = {markers: expressions.to_ufl(option, trees, on, self.time) for markers, trees in formulas.items()}
        return values if values.keys() - {None} else values.get(None)

    def problem(self, on: Any) -> Any:
        """Return the problem on a mesh."""
        from ..problem.hodge_laplace import HodgeLaplace

        impressed = {name: self._values("--impressed", formulas, on) for name, formulas in self._impressed.items()}
        f = self._point_load(on) if self._points else self._values("--f", self._load, on)
        return HodgeLaplace(on, self._k, f, part=self._part, impressed=impressed, **self.settings(on))

    def _point_load(self, on: Any) -> Any:
        from ..methods.evaluation import point_load

        return point_load(on, self._k, self._degree + 1, self._points)
