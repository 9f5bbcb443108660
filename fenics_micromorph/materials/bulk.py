"""Laws whose resistance to a change of volume is stated apart, so that they need not lock."""

from dataclasses import dataclass

import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.common.errors import positive
from fenics_micromorph.common.recipes import Remade, with_recipe
from fenics_micromorph.materials.expressions import Material, Parameter, checked_function, parameter


def bulk_energy(bulk: Parameter, J: Expr) -> Expr:
    """bulk/2 (J − 1)²."""
    return bulk / 2 * (J - 1) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class WithBulk(Remade):
    """The material that `with_bulk` returns."""

    law: Material
    bulk: Parameter

    def __call__(self, F: Expr) -> Expr:
        """The energy density."""
        return self.law(F) + bulk_energy(self.bulk, ufl.det(F))


@with_recipe
def with_bulk(law: Material, *, bulk: Parameter) -> Material:
    """ψ = law(F) + bulk/2 (J − 1)², in a form that does not lock however large `bulk` is."""
    bulk = parameter(positive, "bulk", bulk)
    if isinstance(law, WithBulk):
        return WithBulk(law.law, law.bulk + bulk)
    return WithBulk(checked_function("law", law), bulk)
