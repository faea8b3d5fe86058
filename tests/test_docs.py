"""The code in the README, the manual and the notebooks runs."""

import re
import shlex
import shutil

import pytest
from support import ROOT, run

PAGES = [
    page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```python" in page.read_text()
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_without_warnings(page, folder):
    strict = "import warnings, xg_firedrake; warnings.simplefilter('error', xg_firedrake.XGWarning)"
    (folder / "page.py").write_text("\n".join([strict, *blocks(page, "python")]))
    result = run("page.py", cwd=folder)
    assert result.returncode == 0, result.stderr


def test_commands_run(folder):
    (commands,) = blocks(ROOT / "docs" / "command.md", "sh")
    lines = [shlex.split(line)[1:] for line in commands.splitlines()]
    result = run("-c", f"from xg_firedrake.cli import main; print([main(line) for line in {lines!r}])", cwd=folder)
    assert result.stdout.splitlines()[-1] == str([0] * len(lines)), result.stderr


@pytest.mark.exhaustive
@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_have_their_pictures(notebook, folder):
    (folder / "notebooks").mkdir()
    copy = shutil.copy(notebook, folder / "notebooks")
    result = run(ROOT / "scripts" / "execute_notebooks.py", copy)
    assert result.returncode == 0, result.stderr
    assert (
        notebook.read_text().count("image/png")
        == (folder / "notebooks" / notebook.name).read_text().count("image/png")
        > 0
    )
