"""Make the figures, the LaTeX tables and the pages of results from the CSV files in paper_figures/data."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter
from pages import write_pages

import xg_firedrake as xg

HERE = Path(__file__).parent
TABLES = ["equivalence", "continuous_inf_sup", "averaging", "brezzi", "inf_sup", "convergence_finest", "singular"]
TABLES += [
    "conforming_limit",
    "hybridization",
    "examples_3d",
    "quasi_optimality",
    "eigenvalues_lshape",
    "postprocessing",
]
MARKERS, RHO_STYLES = "os^Dv", {1.0: ":", 1e-2: "-", 1e-4: "--"}
NORM_STYLES = {"paper": {"linestyle": "-", "marker": "o"}, "penalty": {"linestyle": "--", "marker": "s", "mfc": "w"}}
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


def over_rho(ax: Axes) -> None:
    """Draw β over ρ in both norms, with its two limits."""
    for (norm,), part in read("two_norms_rho").groups("norm").items():
        ax.semilogx(part["rho"], part["beta"], color="k", label=f"{norm} norm", **NORM_STYLES[norm])
    for value, text in [(5**0.5 - 2, r"$\sqrt{5} - 2$"), (0.59626, "conforming method")]:
        ax.axhline(value, color="0.5", linestyle=":", linewidth=0.8)
        ax.annotate(text, (1, value), xytext=(0, 2), textcoords="offset points", ha="right", va="bottom", fontsize=8)
    ax.set(xlabel=r"$\rho$", ylabel=r"$\beta$", ylim=(0, 0.68))
    ax.legend(loc="lower left")


def in_both_norms(ax: Axes, table: xg.Table, x: str) -> None:
    """Draw β over a column, with a colour for each ρ and a line for each norm."""
    colours = {rho: f"C{i}" for i, (rho,) in enumerate(table.groups("rho"))}
    for (norm, rho), part in table.groups("norm", "rho").items():
        label = rf"$\rho = {power(rho)}$" if norm == "paper" else None
        ax.plot(part[x], part["beta"], color=colours[rho], label=label, **NORM_STYLES[norm])


def power(value: float) -> str:
    """Return a power of ten in LaTeX."""
    return "1" if value == 1 else f"10^{{{round(np.log10(value))}}}"


def over_h(ax: Axes, table: xg.Table, y: str, ticks: tuple[float, ...]) -> None:
    """Draw a column over h, with one curve for each ρ."""
    for marker, ((rho,), part) in zip(MARKERS, table.groups("rho").items(), strict=False):
        ax.semilogx(part["h"], part[y], marker=marker, label=rf"$\rho = {power(rho)}$")
    ax.set_xlabel("$h$")
    ax.set_xticks(ticks, map(str, ticks))


def stability() -> None:
    """β over ρ, h, the degree and the shape of the cells."""
    with figure("inf_sup", 1, 2, sharey=True) as (left, right):
        over_rho(left)
        left.set_title(r"(a) degree 1, $h = \sqrt{2}/8$")
        in_both_norms(right, read("two_norms_h"), "h")
        right.set(xscale="log", xlabel="$h$", title="(b) degree 1, lines as in (a)")
        right.set_xticks([0.02, 0.05, 0.1, 0.2, 0.5], ["0.02", "0.05", "0.1", "0.2", "0.5"])
        right.legend(loc="upper center", ncols=3, columnspacing=0.8, handlelength=1.5)
    with figure("inf_sup_limits", 1, 2) as (left, right):
        in_both_norms(left, read("two_norms_degree"), "degree")
        left.set(xlabel="degree $r$", ylabel=r"$\beta$", yscale="log", ylim=(1e-3, 1), title=r"(a) $h = \sqrt{2}/4$")
        norms = [Line2D([], [], color="k", label=f"{norm} norm", **style) for norm, style in NORM_STYLES.items()]
        left.legend(handles=left.get_legend_handles_labels()[0] + norms, loc="lower left", ncols=2, columnspacing=0.8)
        table = read("two_norms_aspect")
        curves(right, table, "face_size", "aspect ratio", "beta", 'face_size="{}"')
        right.set(xlabel="aspect ratio", ylabel=r"$\beta$", yscale="linear", ylim=(0, 0.27))
        right.set_title(r"(b) degree 1, paper norm, $\rho = 10^{-2}$")
        right.legend(loc="lower left")
    with figure("inf_sup_cases", 1, 2) as (left, right):
        table = xg.Table(row for row in read("inf_sup") if row["rho"] == 1 and row["formulation"].startswith("four"))
        for (n, k, regime), part in table.groups("n", "k", "regime").items():
            style = {
                "marker": MARKERS[k],
                "color": f"C{k + 2 * (n == 3)}",
                "linestyle": "-" if regime == "primal" else "--",
            }
            left.semilogx(part["h"] / (1 if n == 2 else 32), part["beta"], label=f"{n}, {k}, {regime}", **style)
        left.set(xlabel="$h/L$", ylabel=r"$\beta$", ylim=(0, 0.068), title=r"(a) degree 0, $\rho = 1$")
        left.set_xticks([0.01, 0.03, 0.1], ["0.01", "0.03", "0.1"])
        left.legend(title="$n$, $k$, regime", loc="center left", bbox_to_anchor=(1, 0.5), title_fontsize=8)
        controls = read("inf_sup_controls")
        curves(right, controls, "regime", "h", "beta", "{}")
        slope_mark(right, controls["h"], controls["beta"], 0.4, drop=0.9)
        right.set(xlabel="$h$", ylabel=r"$\beta$", title=r"(b) strong penalty $\propto h^{-0.6}$, $\rho = 10^{-2}$")
        right.set_xticks([0.05, 0.1, 0.2], ["0.05", "0.1", "0.2"])
        right.set_yticks([0.05, 0.1, 0.15], ["0.05", "0.1", "0.15"])
        right.yaxis.set_minor_formatter(NullFormatter())
        right.legend()
    groups = read("sphere_inf_sup").groups("k", "r", "regime")
    with figure("sphere_inf_sup", 1, 2, sharey=True) as axes:
        for r, ax in enumerate(axes):
            over_h(ax, groups[1, r, "primal"], "beta", (0.1, 0.2, 0.5))
            ax.set(title=f"$k = 1$, degree {r}, paper norm", ylabel=r"$\beta$", ylim=(0, 0.27))
            ax.legend(loc="center left")
            ax.label_outer()


def check_spaces() -> None:
    """β for each check variable and each degree of its space, at ρ = 1e-3 on the finest mesh."""
    table = read("check_spaces")
    table = table.groups("rho", "h")[1e-3, table["h"].min()]
    symbols = {"sigma_check": "σ̌", "u_check": "ǔ", "u_star_check": r"ǔ$^\star$", "xi_star_check": r"ξ̌$^\star$"}
    with figure("check_spaces", 1, 2) as axes:
        for ax, ((regime,), part) in zip(axes, table.groups("regime").items(), strict=True):
            values = np.full((4, 3), np.nan)
            for row in part:
                place = list(symbols).index(row["check"]), row["space"]
                values[place] = row["beta"]
                text = f"{row['beta']:.2f}" if row["beta"] > 0.01 else f"$\\approx {power(row['beta'])}$"
                weight = "bold" if row["space"] == row["jump"] else "normal"
                ax.text(
                    *place[::-1],
                    text,
                    ha="center",
                    va="center",
                    weight=weight,
                    color="k" if row["beta"] > 0.01 else "w",
                )
            image = ax.imshow(values, norm=LogNorm(1e-9, 1), cmap="cividis", aspect="auto")
            is_strong = [("star" in name) == (regime == "primal") for name in symbols]
            labels = [
                f"{symbol}, {'strong' if strong else 'weak'}"
                for symbol, strong in zip(symbols.values(), is_strong, strict=True)
            ]
            ax.set_yticks(range(4), labels)
            ax.set_xticks(range(3), [f"$P_{degree}$" for degree in range(3)])
            ax.set(title=regime, xlabel="space of the check variable")
        ax.figure.colorbar(image, ax=axes, label=r"$\beta$")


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
    with figure("quasi_optimality", 1, 2) as (left, right):
        smooth = read("quasi_optimality").groups("n", "k", "r", "regime")[2, 1, 0, "primal"]
        over_h(left, smooth, "ratio", (0.02, 0.05, 0.1, 0.2))
        over_h(right, read("quasi_optimality_sharp"), "C", (0.1, 0.2, 0.5))
        left.set(title="(a) a smooth solution", ylabel="error over the best", ylim=(0.9, 2.2))
        right.set(title="(b) the worst continuous quadratic fields", yscale="log")
        for ax in (left, right):
            ax.legend(loc="center left", ncols=2)
    with figure("conforming_limit", 1, 1) as (ax,):
        cases = read("conforming_limit").groups("n", "k", "regime")
        groups = {case: part.groups("h")[part["h"].min(),] for case, part in cases.items()}
        for marker, ((n, k, regime), part) in zip(MARKERS, groups.items(), strict=False):
            ax.loglog(part["rho"], part["distance"], marker=marker, label=f"$n = {n}$, $k = {k}$, {regime}")
        ax.loglog(
            part["rho"], 2 * part["distance"][0] * part["rho"] ** 0.5, ":", color="0.4", label=r"proved: $\rho^{1/2}$"
        )
        lowest = min(groups.values(), key=lambda table: table["distance"][-1])
        slope_mark(ax, lowest["rho"], lowest["distance"], 1)
        ax.set(xlabel=r"$\rho$", ylabel="distance to the limit")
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
    xg.plot(form, ax=surface).set_title("A harmonic field on a surface, degree 1")
    cylinder = xg.HodgeLaplace(xg.load_mesh(HERE.parent / "demos/meshes/cylinder.msh"), 1, boundary=xg.Essential())
    mode = xg.eigenpairs(cylinder, count=4, part="coexact").solutions[3]
    xg.plot(mode, ax=cavity, normal="y", cutaway=True).set_title("A Maxwell mode of a curved cavity, degree 1")
    over_rho(constants)
    constants.set_title("The inf-sup constant in 2D, degree 1")
    canvas.savefig(HERE.parent / "docs" / "images" / "range.png", dpi=130)


if __name__ == "__main__":
    for draw in (stability, check_spaces, convergence, sparsity, adaptivity, materials, overview):
        draw()
    for name in TABLES:
        read(name).save(HERE / "tables" / f"{name}.tex")
    write_pages()
