"""The family of hybridizations: each link has its normal or its tangential trace as an unknown on the faces."""

from collections.abc import Iterable
from typing import NamedTuple

from .discretization import Discretization
from .fields import Link, flux_name

# Whether the unknown is the normal trace, for the link of σ and for that of ξ.
HYBRID = {
    "flux": {"sigma": True, "xi": True},
    "trace": {"sigma": True, "xi": False},
    "tangential": {"sigma": False, "xi": False},
}


class HybridLink(NamedTuple):
    """A link whose unknown is the `normal` trace of its upper field, or else the tangential trace of its lower one."""

    link: Link
    normal: bool

    @property
    def flux(self) -> str:
        """The name of the unknown."""
        return flux_name(self.other_check)

    @property
    def own_check(self) -> str:
        """The check variable whose penalty ties the unknown to the field that it stands for."""
        return self.link.normal_jump if self.normal else self.link.tangential_jump

    @property
    def other_check(self) -> str:
        """The check variable whose penalty is left on the boundary alone."""
        return self.link.tangential_jump if self.normal else self.link.normal_jump

    @property
    def stands_for_u(self) -> bool:
        """Whether the unknown is a trace of u, and not of σ or ξ."""
        return self.own_check == self.link.jump_of_u

    def is_strong(self, regime: str) -> bool:
        """Return whether the own penalty is a strong one. Then the conforming method has this trace continuous."""
        return self.normal == (regime == "dual")


def hybrid_links(formulation: str, links: Iterable[Link]) -> tuple[HybridLink, ...]:
    """Return how a formulation hybridizes each link."""
    return tuple(HybridLink(link, HYBRID[formulation][link.partner]) for link in links)


def keeps_means(formulation: str, discretization: Discretization) -> bool:
    """Return whether the local solver cannot see a constant u, so that its mean on each cell is a global unknown.

    That is so for "flux" at k = 0 and for "tangential" at k = n.
    """
    if formulation not in HYBRID or not discretization.is_scalar:
        return False
    return not hybrid_links(formulation, discretization.links)[0].stands_for_u
