"""Strain energies in plane strain. A material is any function from a 2×2 F to a UFL scalar."""

from collections.abc import Callable as _Callable

import ufl as _ufl

from fenics_micromorph import errors as _errors
from fenics_micromorph.aliases import Expr as _Expr

__all__ = ["bertoldi", "mooney_rivlin", "neo_hookean"]


def bertoldi(*, c1: float, c2: float, bulk: float) -> _Callable[[_Expr], _Expr]:
    """The paper's law: ψ = c1 (I1 − 3) + c2 (I1 − 3)² − 2 c1 ln J + bulk/2 (J − 1)²."""
    c1, c2 = _errors.positive("c1", c1), _errors.not_negative("c2", c2)
    bulk = _errors.positive("bulk", bulk)

    def energy(F: _Expr) -> _Expr:
        I1, J = _ufl.inner(F, F) + 1, _ufl.det(F)
        return c1 * (I1 - 3) + c2 * (I1 - 3) ** 2 - 2 * c1 * _ufl.ln(J) + bulk / 2 * (J - 1) ** 2

    return energy


def neo_hookean(*, shear: float, bulk: float) -> _Callable[[_Expr], _Expr]:
    """ψ = shear/2 (I1 − 3) − shear ln J + bulk/2 (J − 1)²."""
    return bertoldi(c1=_errors.positive("shear", shear) / 2, c2=0.0, bulk=bulk)


def mooney_rivlin(*, c1: float, c2: float, bulk: float) -> _Callable[[_Expr], _Expr]:
    """ψ = c1 (I1 − 3) + c2 (I2 − 3) − 2 (c1 + 2 c2) ln J + bulk/2 (J − 1)²."""
    c1, c2 = _errors.positive("c1", c1), _errors.not_negative("c2", c2)
    bulk = _errors.positive("bulk", bulk)

    def energy(F: _Expr) -> _Expr:
        I1, J = _ufl.inner(F, F) + 1, _ufl.det(F)
        I2 = I1 - 1 + J**2
        volumetric = bulk / 2 * (J - 1) ** 2 - 2 * (c1 + 2 * c2) * _ufl.ln(J)
        return c1 * (I1 - 3) + c2 * (I2 - 3) + volumetric

    return energy
