"""Install what setup.cfg requires and the environment lacks: ``install_requirements.py [EXTRA ...]``."""

import configparser
import importlib.metadata
import importlib.util
import subprocess
import sys
from pathlib import Path

# These are compiled against each other, so pip must never replace one of them.
STACK = {"firedrake", "petsc4py", "slepc4py", "mpi4py", "h5py"}


def is_present(name: str) -> bool:
    """Return whether a distribution, or a module of that name, is installed."""
    try:
        importlib.metadata.distribution(name)
    except importlib.metadata.PackageNotFoundError:
        return importlib.util.find_spec(name) is not None
    return True


def main(extras: list[str]) -> int:
    """Install the missing requirements of the package and of its `extras`; return pip's exit status."""
    config = configparser.ConfigParser()
    config.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
    lists = [config["options"]["install_requires"], *(config["options.extras_require"][e] for e in extras)]
    missing = [name for name in " ".join(lists).split() if name not in STACK and not is_present(name)]
    if not missing:
        return 0
    print(f"Installing {', '.join(missing)} into {sys.prefix} (about a minute).", flush=True)
    return subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *missing])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
