"""Make the figures, the LaTeX tables and the pages of results from the CSV files in paper_figures/data."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter
from pages import write_pages

import xg_firedrake as xg

HERE = Path(__file__).parent
TABLES = ["equivalence", "continuous_inf_sup", "averaging", "brezzi", "inf_sup", "convergence_finest", "singular"]
TABLES += ["conforming_limit", "hybridization", "examples_3d", "unstable", "eigenvalues_lshape", "postprocessing"]
MARKERS, RHO_STYLES = "os^Dv", {1.0: ":", 1e-2: "-", 1e-4: "--"}
logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates in matplotlib's own fonts
plt.rcParams.update(
    {"font.family": "serif", "mathtext.fontset": "cm", "font.size": 9, "legend.fontsize": 8, "legend.frameon": False}
)
plt.rcParams.update(
    {"lines.markersize": 3.5, "lines.linewidth": 1.1, "axes.titlesize": 9, "savefig.dpi": 200, "pdf.fonttype": 42}
)


def read(name: str) -> xg.Table:
    """Return a table that a demo saved."""
    return xg.Table.load(HERE / "data" / f"{name}.csv")


@contextlib.contextmanager
def figure(name: str, rows: int, columns: int, **options: Any) -> Iterator[list[Axes]]:
    """Yield the axes of a figure as wide as a page, and save it as PDF and PNG."""
    canvas, axes = plt.subplots(
        rows,
        columns,
        figsize=(6.8 if columns > 1 else 4, 2.6 if rows == 1 else 2.2 * rows),
        layout="constrained",
        squeeze=False,
        **options,
    )
    yield list(axes.flat)
    for ax in axes.flat:
        ax.xaxis.set_minor_formatter(NullFormatter())
    canvas.savefig(HERE / f"{name}.pdf", metadata={"CreationDate": None})
    canvas.savefig(HERE / f"{name}.png")


def slope_mark(
    ax: Axes, x: np.ndarray, y: np.ndarray, slope: float, label: str | None = None, drop: float = 0.4
) -> None:
    """Draw a triangle of some slope under the last two points of a curve."""
    ends, start = x[-2:], drop * y[-1]
    heights = start * (ends / ends[1]) ** slope
    ax.fill([*ends, ends[0]], [*heights, start], fill=False, linewidth=0.6)
    ax.annotate(
        label or f"{slope:g}",
        (ends[0], np.sqrt(heights.prod())),
        xytext=(3 * np.sign(slope), 0),
        textcoords="offset points",
        ha="left" if slope > 0 else "right",
        va="center",
        fontsize=8,
    )


def curves(ax: Axes, table: xg.Table, by: str, x: str, y: str, label: str) -> None:
    """Draw one log–log curve for each value of a column."""
    for marker, ((value,), part) in zip(MARKERS, table.groups(by).items(), strict=False):
        ax.loglog(part[x], part[y], marker=marker, label=label.format(value))


def stability() -> None:
    """β over ρ and h, for the stable methods and the unstable ones."""
    groups = read("inf_sup").groups("n", "k", "regime")
    shown = [(2, 1, "primal"), (2, 1, "dual"), (3, 1, "primal"), (3, 2, "dual")]
    with figure("inf_sup", 2, 2, sharex=True, sharey=True) as axes:
        for ax, (n, k, regime) in zip(axes, shown, strict=True):
            curves(ax, groups[n, k, regime], "h", "rho", "beta", "$h = {:.2f}$")
            ax.axhline(5**0.5 - 2, color="0.5", linestyle=":", label=r"$\sqrt{5} - 2$")
            ax.set(title=f"$n = {n}$, $k = {k}$, {regime}", xlabel=r"$\rho$", ylabel=r"$\beta$", ylim=(0.01, 0.4))
            ax.set_yticks([0.01, 0.03, 0.1, 0.3], ["0.01", "0.03", "0.1", "0.3"])
            ax.yaxis.set_minor_formatter(NullFormatter())
            ax.legend(loc="lower left")
            ax.label_outer()
    groups = read("sphere_inf_sup").groups("k", "r", "regime")
    with figure("sphere_inf_sup", 1, 2, sharey=True) as axes:
        for r, ax in enumerate(axes):
            curves(ax, groups[1, r, "primal"], "h", "rho", "beta", "$h = {:.2f}$")
            ax.set(title=f"$k = 1$, $r = {r}$, primal", xlabel=r"$\rho$", ylabel=r"$\beta$", ylim=(0.01, 1))
            ax.legend(loc="lower left")
            ax.label_outer()
    with figure("unstable", 1, 2, sharey=True) as axes:
        for ax, ((name,), part) in zip(axes, read("unstable").groups("spaces").items(), strict=True):
            curves(ax, part, "h", "rho", "beta", "$h = {:.2f}$")
            slope_mark(ax, part["rho"], part["beta"], 1, drop=0.2)
            ax.set(title=name, xlabel=r"$\rho$", ylabel=r"$\beta$")
            ax.legend()
            ax.label_outer()


def convergence() -> None:
    """Errors over h and over ρ."""
    with figure("convergence", 2, 3, sharex=True, sharey=True) as axes:
        for ax, ((family, k), part) in zip(axes, read("convergence").groups("family", "k").items(), strict=True):
            for (r, rho), curve in part.groups("r", "rho").items():
                style = RHO_STYLES[rho]
                ax.loglog(
                    curve["h"],
                    curve["energy"],
                    style,
                    color=f"C{r}",
                    marker=MARKERS[r] if rho == 1e-2 else "",
                    label=f"$r = {r}$" if rho == 1e-2 else None,
                )
                if rho == 1e-2:
                    slope_mark(ax, curve["h"], curve["energy"], curve["expected"][0])
            ax.set(title=f"{family}, $k = {k}$", xlabel="$h$", ylabel="error")
            ax.set_xticks([0.05, 0.1, 0.2], ["0.05", "0.1", "0.2"])
            ax.label_outer()
        degrees, _ = axes[0].get_legend_handles_labels()
        styles = [
            Line2D([], [], color="0.3", linestyle=style, label=rf"$\rho = {rho:g}$")
            for rho, style in RHO_STYLES.items()
        ]
        axes[0].figure.legend(handles=degrees + styles, loc="outside lower center", ncols=6)
    with figure("singular", 1, 1) as (ax,):
        table = read("singular").groups("k", "rho")[1, 1e-2]
        curves(ax, table, "r", "h", "energy", "$r = {}$")
        slope_mark(ax, table["h"], table["energy"], 2 / 3, "2/3", drop=0.8)
        ax.set(xlabel="$h$", ylabel="error")
        ax.set_xticks([0.1, 0.2, 0.5], ["0.1", "0.2", "0.5"])
        ax.legend()
    with figure("conforming_limit", 1, 1) as (ax,):
        groups = read("conforming_limit").groups("n", "k", "regime")
        for marker, ((n, k, regime), part) in zip(MARKERS, groups.items(), strict=False):
            ax.loglog(part["rho"], part["distance"], marker=marker, label=f"$n = {n}$, $k = {k}$, {regime}")
        ax.loglog(
            part["rho"], 2 * part["distance"][0] * part["rho"] ** 0.5, ":", color="0.4", label=r"proved: $\rho^{1/2}$"
        )
        lowest = min(groups.values(), key=lambda table: table["distance"][-1])
        slope_mark(ax, lowest["rho"], lowest["distance"], 1)
        ax.set(xlabel=r"$\rho$", ylabel="distance to the limit", ylim=(1e-7, None))
        ax.legend()


def sparsity() -> None:
    """The matrix before and after condensation, on one scale."""
    groups = read("hybridization_patterns").groups("formulation")
    with figure("sparsity", 1, 2, sharex=True, sharey=True) as axes:
        for ax, ((name,), part) in zip(axes, groups.items(), strict=True):
            pattern = np.zeros((part["row"].max() + 1,) * 2)
            pattern[part["row"], part["column"]] = 1
            ax.imshow(pattern, cmap="Greys", interpolation="none")
            ax.set(title=f"{name}: {len(pattern)} unknowns, {len(part):,} nonzeros")
        size = groups["seven",]["row"].max() + 0.5
        ax.set(xlim=(-0.5, size), ylim=(size, -0.5))


def adaptivity() -> None:
    """Adaptive against uniform refinement."""
    with figure("adaptivity", 1, 2) as (left, right):
        for (r, kind), part in read("adaptivity").groups("r", "refinement").items():
            left.loglog(
                part["unknowns"],
                part["error"],
                "-" if kind == "adaptive" else ":",
                marker=MARKERS[r],
                markersize=2.5,
                color=f"C{r}",
                label=f"$r = {r}$, {kind}",
            )
            if kind == "adaptive":
                slope_mark(
                    left,
                    part["unknowns"][[-2, -1]],
                    part["error"][[-2, -1]],
                    -(r + 1) / 2,
                    f"{(r + 1) / 2:g}",
                    drop=0.6,
                )
        curves(right, read("adaptivity_fichera"), "refinement", "unknowns", "error", "{}")
        left.set(title="L-shape", xlabel="unknowns", ylabel="error")
        right.set(title="Fichera corner", xlabel="unknowns", ylabel="error of the first eigenvalue")
        for ax in (left, right):
            ax.legend(loc="lower left")


def materials() -> None:
    """The inf-sup constant and the error over the contrast, each the worst of all n and k."""
    symbols, table = {"sigma": r"\alpha", "u": r"\beta", "xi": r"\gamma"}, read("materials")
    with figure("materials", 1, 2, sharex=True) as (left, right):
        for (weight, regime), part in table.groups("weight", "regime").items():
            index, points = list(symbols).index(weight), part.groups("contrast")
            style = {"color": f"C{index}", "marker": MARKERS[index], "linestyle": "-" if regime == "primal" else "--"}
            contrasts = [contrast for (contrast,) in points]
            label = f"${symbols[weight]}$, {regime}"
            left.semilogx(contrasts, [point["beta"].min() for point in points.values()], label=label, **style)
            ratios = [max(point["fields"].max(), point["eigenvalues"].max()) for point in points.values()]
            right.semilogx(contrasts, ratios, **style)
        left.set(xlabel="weight in the core", ylabel="least inf-sup constant", ylim=(0, 0.3))
        right.set(xlabel="weight in the core", ylabel="largest error of XG over AFW's", ylim=(0, 2))
        handles, labels = left.get_legend_handles_labels()
        order = np.argsort(labels)
        left.legend(
            [handles[i] for i in order], [labels[i] for i in order], ncols=3, loc="lower center", columnspacing=0.8
        )


def overview() -> None:
    """The picture at the top of the README. It solves two small problems."""
    canvas, (surface, cavity, constants) = plt.subplots(1, 3, figsize=(10.5, 3), layout="constrained")
    form, _ = xg.harmonic_forms(xg.HodgeLaplace(xg.domain("torus", 4), 1))
    form.rename("u")
    xg.plot(form, ax=surface).set_title("A harmonic field on a surface")
    cylinder = xg.HodgeLaplace(xg.load_mesh(HERE.parent / "demos/meshes/cylinder.msh"), 1, boundary=xg.Essential())
    mode = xg.eigenpairs(cylinder, count=4, part="coexact").solutions[3]
    xg.plot(mode, ax=cavity, normal="y", cutaway=True).set_title("A Maxwell mode of a curved cavity")
    curves(constants, read("inf_sup").groups("n", "k", "regime")[3, 1, "primal"], "h", "rho", "beta", "$h = {:.2f}$")
    constants.set(
        title="The inf-sup constant in 3D", xlabel=r"$\rho$", ylabel=r"$\beta$", yscale="linear", ylim=(0, 0.3)
    )
    constants.legend(loc="lower left")
    canvas.savefig(HERE.parent / "docs" / "images" / "range.png", dpi=130)


if __name__ == "__main__":
    for draw in (stability, convergence, sparsity, adaptivity, materials, overview):
        draw()
    for name in TABLES:
        read(name).save(HERE / "tables" / f"{name}.tex")
    write_pages()
