"""Run notebooks and store their outputs in them: ``execute_notebooks.py NOTEBOOK ...``."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat


def main(paths: list[str]) -> None:
    """Run each notebook in its own folder. One that fails is left as it was."""
    os.environ.pop("MPLBACKEND", None)  # pictures belong in the notebook
    for path in map(Path, paths):
        print(f"Running {path}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        nbclient.NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True).execute(
            cwd=path.parent
        )
        nbformat.write(notebook, path)


if __name__ == "__main__":
    main(sys.argv[1:])
