"""The releases of Firedrake that the package works with."""

import functools
import importlib.metadata

from packaging.specifiers import SpecifierSet

# As in setup.cfg, which pip does not consult when Firedrake is changed afterwards.
# The development of the next release removes PyOP2, which the backend uses.
FIREDRAKE = ">=2026.10,<2026.11"


def installed(name: str) -> str | None:
    """Return the version of a distribution, or None."""
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None


@functools.cache
def firedrake_fault() -> str | None:
    """Return what is wrong with the installed Firedrake, without importing it."""
    version = installed("firedrake")
    if version and SpecifierSet(FIREDRAKE).contains(version, prereleases=True):
        return None
    return (
        f"xg-firedrake needs Firedrake {FIREDRAKE}, and this environment has {version or 'none'}. Install that with"
        " SLEPc, by https://www.firedrakeproject.org/install.html, or use 'make demo' in a clone to have it built."
    )
