"""The built-in laws. Each takes a 3×3 F, or a 2×2 one in plane strain.

Ī1 = J^(−2/3) I1 and λ̄ = J^(−1/3) λ are isochoric. In the laws that are written with them, `bulk`
is the bulk modulus at rest. In the others it is only a part of it.
"""

from collections.abc import Callable, Sequence

import numpy as np
import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.common.errors import InputError, finite, not_negative, positive
from fenics_micromorph.common.recipes import with_recipe
from fenics_micromorph.materials.bulk import with_bulk
from fenics_micromorph.materials.expressions import Material, Parameter, parameter, value_of
from fenics_micromorph.materials.stretches import of_log_stretches

# The series of the inverse Langevin function's integral.
_LANGEVIN = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


@with_recipe
def bertoldi(*, c1: Parameter, c2: Parameter, bulk: Parameter) -> Material:
    """The paper's law: ψ = c1 (I1 − 3) + c2 (I1 − 3)² − 2 c1 ln J + bulk/2 (J − 1)².

    At rest the shear modulus is 2 c1, and the bulk modulus is `bulk` + 4/3 c1 + 8 c2.
    """
    return _bertoldi(parameter(positive, "c1", c1), parameter(not_negative, "c2", c2), bulk)


@with_recipe
def neo_hookean(*, shear: Parameter, bulk: Parameter) -> Material:
    """ψ = shear/2 (I1 − 3) − shear ln J + bulk/2 (J − 1)².

    `bulk` is Lamé's λ. The bulk modulus at rest is `bulk` + 2/3 `shear`, so for a compressible
    solid of bulk modulus K, give `bulk` = K − 2/3 `shear`.
    """
    return _bertoldi(parameter(positive, "shear", shear) / 2, 0.0, bulk)


@with_recipe
def mooney_rivlin(*, c1: Parameter, c2: Parameter, bulk: Parameter) -> Material:
    """ψ = c1 (I1 − 3) + c2 (I2 − 3) − 2 (c1 + 2 c2) ln J + bulk/2 (J − 1)².

    At rest the shear modulus is 2 (c1 + c2), and the bulk modulus is `bulk` + 4/3 c1 + 16/3 c2.
    """
    c1, c2 = parameter(positive, "c1", c1), parameter(not_negative, "c2", c2)

    def energy(F: Expr) -> Expr:
        I1, J = _first_invariant(F), ufl.det(F)
        I2 = I1 - 1 + J**2 if F.ufl_shape[0] == 2 else ufl.inner(ufl.cofac(F), ufl.cofac(F))
        return c1 * (I1 - 3) + c2 * (I2 - 3) - 2 * (c1 + 2 * c2) * ufl.ln(J)

    return with_bulk(energy, bulk=bulk)


@with_recipe
def yeoh(*, c1: Parameter, c2: Parameter = 0.0, c3: Parameter = 0.0, bulk: Parameter) -> Material:
    """ψ = c1 (Ī1 − 3) + c2 (Ī1 − 3)² + c3 (Ī1 − 3)³ + bulk/2 (J − 1)²."""
    c1 = parameter(positive, "c1", c1)
    c2, c3 = parameter(finite, "c2", c2), parameter(finite, "c3", c3)
    return _isochoric(lambda I1: c1 * (I1 - 3) + c2 * (I1 - 3) ** 2 + c3 * (I1 - 3) ** 3, bulk)


@with_recipe
def gent(*, shear: Parameter, jm: Parameter, bulk: Parameter) -> Material:
    """ψ = −shear jm/2 ln(1 − (Ī1 − 3)/jm) + bulk/2 (J − 1)²."""
    shear, jm = parameter(positive, "shear", shear), parameter(positive, "jm", jm)
    return _isochoric(lambda I1: -shear * jm / 2 * _ln_one_less((I1 - 3) / jm), bulk)


@with_recipe
def arruda_boyce(*, mu: Parameter, limit: Parameter, bulk: Parameter) -> Material:
    """ψ = mu Σ a_i (Ī1^i − 3^i) / limit^(2i − 2) + bulk/2 (J − 1)², to five terms.

    `limit` is the stretch at which the chains lock, and a = 1/2, 1/20, 11/1050, …
    """
    mu, limit = parameter(positive, "mu", mu), parameter(positive, "limit", limit)
    if value_of(limit) <= 1:
        raise InputError(f"limit = {value_of(limit)} is a stretch, and must be greater than one")

    def energy(I1: Expr) -> Expr:
        terms = enumerate(_LANGEVIN, start=1)
        return mu * sum(a / limit ** (2 * i - 2) * (I1**i - 3**i) for i, a in terms)

    return _isochoric(energy, bulk)


@with_recipe
def ogden(*, mu: Sequence[Parameter], alpha: Sequence[Parameter], bulk: Parameter) -> Material:
    """ψ = Σ 2 mu/alpha² (λ̄1^alpha + λ̄2^alpha + λ̄3^alpha − 3) + bulk/2 (J − 1)²."""
    mu, alpha = _terms("mu", mu), _terms("alpha", alpha)
    if len(mu) != len(alpha):
        raise InputError(f"mu has {len(mu)} terms and alpha has {len(alpha)}: give one of each")
    if not all(map(value_of, alpha)):
        raise InputError(f"alpha = {list(map(value_of, alpha))} must not hold a zero")
    if value_of(sum(mu)) <= 0:
        raise InputError(
            f"mu = {list(map(value_of, mu))} must have a positive sum, which is the shear modulus"
        )

    def energy(*logs: Expr) -> Expr:
        mean = sum(logs) / 3
        return sum(
            2 * m / a**2 * (sum(ufl.exp(a * (log - mean)) for log in logs) - 3)
            for m, a in zip(mu, alpha, strict=True)
        )

    return with_bulk(lambda F: of_log_stretches(energy, F), bulk=bulk)


def _bertoldi(c1: Parameter, c2: Parameter, bulk: Parameter) -> Material:
    def energy(F: Expr) -> Expr:
        I1 = _first_invariant(F)
        return c1 * (I1 - 3) + c2 * (I1 - 3) ** 2 - 2 * c1 * ufl.ln(ufl.det(F))

    return with_bulk(energy, bulk=bulk)


def _first_invariant(F: Expr) -> Expr:
    return ufl.inner(F, F) + (3 - F.ufl_shape[0])


def _isochoric(energy: Callable[[Expr], Expr], bulk: Parameter) -> Material:
    def of_gradient(F: Expr) -> Expr:
        # The derivatives of an exponential need no further calls, unlike those of a power.
        return energy(_first_invariant(F) * ufl.exp(-2 / 3 * ufl.ln(ufl.det(F))))

    return with_bulk(of_gradient, bulk=bulk)


def _ln_one_less(x: Expr) -> Expr:
    """ln(1 − x), without the round-off that a large jm would multiply."""
    series = -sum(x**k / k for k in range(1, 6))
    return ufl.conditional(ufl.lt(x, 1e-3), series, ufl.ln(1 - x))


def _terms(name: str, values: Sequence[Parameter]) -> list[Parameter]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    listed = values if isinstance(values, list | tuple) else [values]
    if not listed:
        raise InputError(f"{name} = {values!r} must hold at least one number")
    return [parameter(finite, name, value) for value in listed]
