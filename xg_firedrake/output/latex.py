"""Numbers and text in LaTeX, without any package."""

import re

_SYMBOLS = {"rho": r"$\rho$", "beta": r"$\beta$", "sigma": r"$\sigma$", "xi": r"$\xi$", "l2": "$L^2$"} | {
    name: f"${name}$" for name in "hknru"
}
_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
# In LaTeX's default encoding these would print as other signs, and "[" or "*" would continue the \\ before a row.
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
_ESCAPES |= {"[": "{[}", "*": "{*}", "`": r"\`{}", "\n": " ", "\r": " ", "\t": " "}
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon varphi"
_GREEK += " chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_SIGNS = "star le ge ne approx sim simeq infty to partial nabla surd in subset subseteq perp wedge langle rangle |"
_ESCAPES |= {c: f"$\\{name}$" for c, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)}
_ESCAPES |= {c: f"$\\{name}$" for c, name in zip("⋆≤≥≠≈∼≃∞→∂∇√∈⊂⊆⊥∧⟨⟩‖", _SIGNS.split(), strict=True)}
_ESCAPES |= {c: f"$^{plain}$" for c, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)}
_ESCAPES |= {c: f"$_{plain}$" for c, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)}
_ESCAPES |= {"−": "$-$"}


def latex_text(text: str) -> str:
    """Return text that prints as it is written."""
    escaped = "".join(_ESCAPES.get(c, c) for c in text)
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # or a pair would be joined to a dash or a quotation mark


def latex_number(text: str) -> str:
    """Return a number, as Python has formatted it, in mathematics."""
    if not text[-1].isdigit():  # nan and inf are words
        return latex_text(text)
    mantissa, _, exponent = text.partition("e")
    if exponent and int(exponent):
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return f"${mantissa}$"


def symbol(column: str) -> str | None:
    """Return the paper's symbol for a column of a study, if it has one."""
    return _SYMBOLS.get(column)


def tabular(header: list[str], body: list[list[str]]) -> str:
    """Return a table of cells that are LaTeX already."""
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'r' * len(header)}}}",
            r"\hline",
            " & ".join(header) + r" \\ \hline",
            *(" & ".join(cells) + r" \\" for cells in body),
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
