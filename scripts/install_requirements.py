"""Install what setup.cfg requires and the environment lacks or has too old: ``install_requirements.py [EXTRA ...]``."""

import configparser
import importlib.metadata
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement  # Firedrake depends on it

# These are compiled against each other, so pip must never replace one of them.
STACK = ("firedrake", "petsc4py", "slepc4py", "mpi4py", "h5py", "numpy")


def installed(name: str) -> str | None:
    """Return the version of a distribution, or None."""
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None


def main(extras: list[str]) -> int:
    """Meet the requirements of the package and of its `extras`; return the exit status."""
    config = configparser.ConfigParser()
    config.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
    lists = [config["options"]["install_requires"], *(config["options.extras_require"][e] for e in extras)]
    unmet = []
    for requirement in map(Requirement, dict.fromkeys(" ".join(lists).split())):
        version = installed(requirement.name)
        if version and requirement.specifier.contains(version, prereleases=True):
            continue
        if requirement.name not in STACK:
            unmet.append(str(requirement))
        elif version:  # PETSc's own builds of its bindings may have no metadata
            print(
                f"The environment {sys.prefix} has {requirement.name} {version}, and xg-firedrake needs {requirement}."
                " Upgrade it by Firedrake's guide, or set XG_SETUP=conda or apt to have another one set up."
            )
            return 1
    if not unmet:
        return 0
    print(f"Installing {', '.join(unmet)} into {sys.prefix}.", flush=True)
    pins = [f"numpy=={installed('numpy')}"] if installed("numpy") else []
    return subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *unmet, *pins])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
