"""Tables in files, in LaTeX and in pictures."""

import shutil
import subprocess

import firedrake as fd
import numpy as np
import pytest

import xg_firedrake as xg

TEXTS = ["=1+2", "+a", "-b", "@c", " =d", "12", "1e5", "007", "nan", "True", "", "'", "'=e", "it's", 'a,"b"\nc', "ρ; σ"]


def sweep():
    """Rows as a sweep orders them, in which error = ρ h² and unknowns = 1/h²."""
    return xg.Table(
        {"h": h, "unknowns": round(h**-2), "rho": rho, "error": rho * h**2}
        for h in (0.5, 0.25, 0.1)
        for rho in (1.0, 0.01)
    )


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_saved_table_comes_back_with_its_types(tmp_path, suffix):
    table = xg.Table({"=name": text, "x": -1 / 3, "n": -2, "ok": False, "gap": None} for text in TEXTS)
    table.save(tmp_path / f"t{suffix}")
    assert repr(xg.Table.load(tmp_path / f"t{suffix}").rows) == repr(table.rows)


def test_no_cell_of_a_csv_file_is_a_formula():
    lines = xg.Table({"=h": text} for text in TEXTS[:5]).to_csv().splitlines()
    assert lines == ["'=h", "'=1+2", "'+a", "'-b", "'@c", "' =d"]


@pytest.mark.parametrize(
    "data",
    [
        "h,β\r\n0.50,1E-03\r\n".encode("utf-8-sig"),
        "h; β;\n0,5; 1,0E-3;\n \n".encode(),
        "h\tβ\n.5\t0.001".encode("utf-16"),
    ],
)
def test_a_spreadsheets_file_is_read(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    assert xg.Table.load(tmp_path / "t.csv").rows == [{"h": 0.5, "β": 0.001}]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("t.csv", b"a,b\n1,2,3\n", "row 1 has 3"),
        ("t.csv", b"h;n\n0,5;1.072\n", "thousands"),
        ("t.csv", b"a,a\n1,2\n", "are the same"),
        ("t.csv", b"1,2\n3,4\n", "first line"),
        ("t.csv", b"a\n\xb5\n", "UTF-8"),
        ("t.csv", b'a\n"open\n', "damaged"),
        ("t.json", b'{"a": 1}', "list of rows"),
        ("t.tex", b"", r"\.csv or \.json"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(xg.InputError, match=cause):
        xg.Table.load(tmp_path / name)


@pytest.mark.parametrize(("x", "expected"), [("h", 2), ("rho", 1), ("unknowns", -1)])
def test_rates_stay_within_a_sequence(x, expected):
    rates = sweep().with_rates(x)["error_rate"]
    assert np.isnan(rates).sum() == (3 if x == "rho" else 2)
    assert rates[~np.isnan(rates)] == pytest.approx(expected)


def test_rates_of_sequences_that_cannot_be_told_apart_are_refused():
    table = xg.Table({"tau" if name == "rho" else name: value for name, value in row.items()} for row in sweep())
    with pytest.raises(xg.InputError, match="by="):
        table.with_rates("h")
    assert table.with_rates("h", by="tau").columns == ["h", "unknowns", "tau", "error", "error_rate"]


def test_further_columns_do_not_join_the_sequences_of_two_rhos():
    table = xg.Table(row | {"tau": tau} for tau in (1, 2) for row in sweep())
    assert np.nanmax(abs(table.with_rates("h", by="tau")["error_rate"] - 2)) < 1e-12
    assert len(xg.plot(table, x="h", y="error", by="tau").get_lines()) == 4


def test_digits_and_headings_are_the_authors():
    table = xg.Table([{"value": 1.47562182408, "gap": 0.0}, {"value": 1475.58, "gap": np.float64(1e-3)}])
    lines = table.to_latex(digits={"value": 6}, headers={"gap": r"$\|u-u_h\|$"}).splitlines()
    assert lines[2:5] == [
        r"value & $\|u-u_h\|$ \\ \hline",
        r"$1.47562$ & $0$ \\",
        r"$1475.58$ & $1.000 \times 10^{-3}$ \\",
    ]
    assert r"$1.5 \times 10^{3}$" in table.to_latex(digits=2)
    for options in ({"digits": {"valu": 3}}, {"digits": 0}, {"headers": {"u": "x"}}):
        with pytest.raises(xg.InputError):
            table.to_latex(**options)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_whatever_the_text(tmp_path):
    texts = [*TEXTS, r"\input{x} & $5 % #_^~", "‖σ‖² ≤ √h ⋆P₂⁻", "[a]*--<|>`"]
    document = r"\documentclass{article}\begin{document}" + xg.Table({"a_b": t, "x": 1e-9} for t in texts).to_latex()
    (tmp_path / "t.tex").write_text(document + r"\end{document}")
    assert subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True).returncode == 0


def test_pandas_gets_the_columns():
    frame = sweep().with_rates("h").to_pandas()
    assert (
        list(frame.columns) == ["h", "unknowns", "rho", "error", "error_rate"] and frame["error_rate"].isna().sum() == 2
    )


def test_a_table_is_drawn_as_one_curve_for_each_group():
    ax = xg.plot(sweep(), x="rho", y="error", by="h")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert [line.get_xydata().tolist() for line in ax.get_lines()] == [
        [[0.01, 0.01 * h**2], [1, h**2]] for h in (0.5, 0.25, 0.1)
    ]
    assert len(xg.plot(sweep()).get_lines()) == 2
    with pytest.raises(xg.InputError, match="no column 'beta'"):
        xg.plot(sweep(), y="beta")


def test_names_in_pictures_stay_text():
    table = xg.Table({"x": x, "$y$": 1.0 * x, "case": case} for case in ("$5 and $6", "_b") for x in (1, 2))
    ax = xg.plot(table, x="x")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$5 and \$6", "_b"]
    assert ax.get_ylabel() == r"\$y\$"
    space = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "DG", 0)
    titles = [xg.plot(fd.Function(space, name=name)).get_title() for name in ("$5 and $6", "$u_h$")]
    assert titles == [r"\$5 and \$6", "$u_h$"]
