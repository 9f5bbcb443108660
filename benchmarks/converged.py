"""Converged values for the tests, from Taylor–Hood elements of high order in stock DOLFINx.

    ./run python benchmarks/converged.py [SECTION ...]

Each section named replaces its part of tests/converged.json. Nothing here uses the package.
Strains are positive in compression, and stresses negative.
"""

import itertools
import json
import sys
from pathlib import Path

import converged_meshes as meshes
import numpy as np
from converged_solver import SPACING, Loading, Solid, Tied, Walls

OUTPUT = Path(__file__).parents[1] / "tests" / "converged.json"
C1, C2, BULK = 0.55, 0.3, 55.0
LOADS = {"uniaxial stress": (0, 1), "uniaxial strain": (0, 1), "equibiaxial": (1, 1)}
AGREEMENT = 3e-3


def junction(diameter, c1, c2, bulk, load, degree, mesh_size, penalty):
    wedge = meshes.round_wedge(np.pi / 4, SPACING, diameter, degree, mesh_size)
    domain = meshes.half_junction(SPACING, wedge, degree)
    solid = Solid(domain, SPACING**2 / 2, degree, c1, c2, bulk)
    T = meshes.half_turn(solid.X, solid.component, SPACING, load == "uniaxial stress")
    return Loading(Tied(solid, T), LOADS[load], Walls(solid, diameter, penalty))


def square(
    diameter, c1, c2, bulk, strains, load="uniaxial stress", degree=4, mesh_size=0.7, penalty=1e4
):
    """The square array of spacing 10, with contact unless the penalty, in MPa/mm, is zero.

    A strain past a crease or a loss of stability gives None. "end" is then the last strain
    reached, and the wall's least stretch there.
    """
    loading = junction(diameter, c1, c2, bulk, load, degree, mesh_size, penalty)
    critical, states, (last, x) = loading.follow(strains)
    stretch = loading.walls.least_stretch

    def each(value):
        return [value(states[e], e) if e in states else None for e in strains]

    return {
        "critical": critical,
        "stress": each(loading.stress),
        "stretch": each(lambda x, _: stretch(x)),
        "touching": each(lambda x, e: bool(loading.contact(x, e)[0].any())),
        "end": None if all(e in states for e in strains) else [float(last), stretch(x)],
        "unknowns": loading.tied.T.shape[1],
    }


def moduli(even, odd):
    """At rest, from the ties that suit a stretch and a shear."""
    e = np.eye(even.solid.dim)
    A1111, A1122 = even.moduli(np.diag(e[0]), np.diag(e[1]))
    return {"A1111": A1111, "A1122": A1122, "A1212": odd.moduli(np.outer(e[0], e[1]))[0]}


def mirrored(solid, **odd):
    return Tied(solid, meshes.mirrors(solid.X, solid.component, **odd))


def mirrored_moduli(solid):
    return moduli(mirrored(solid), mirrored(solid, odd_near=(0, 1), odd_far=(0, 1)))


def widening(tied):
    return Tied(tied.solid, meshes.widening(tied.T, tied.solid.X, tied.solid.component))


def buckled(loading, strains):
    critical, states, _ = loading.follow(strains)
    return {
        "critical": critical,
        "stress": [loading.stress(states[e], e) if e in states else None for e in strains],
        "unknowns": loading.tied.T.shape[1],
    }


def unbuckled(tied, strains, others=()):
    """Stresses at states that must be stable, also within the other ties."""
    loading, stresses = Loading(tied, np.arange(tied.solid.dim) == 1), []
    for strain in strains:
        x = loading.straight(strain)
        tied.solid.assemble(x)
        if not all(each.factorise() for each in (tied, *others)):
            raise RuntimeError(f"The state at a strain of {strain} is unstable.")
        stresses.append(loading.stress(x, strain))
    return {"stress": stresses, "unknowns": tied.T.shape[1]}


def four_holes(spacing, wedge, degree, *law):
    periods = meshes.hexagonal_periods(spacing)
    domain = meshes.four_hexagons(spacing, wedge, degree)
    solid = Solid(domain, np.linalg.det(periods), degree, *law)
    return Tied(solid, meshes.periodic(solid.X, solid.component, periods))


def hexagonal(diameter, c1, c2, bulk, strains, spacing=1.386, degree=4, mesh_size=0.12):
    """The hexagonal array under H22 alone, without contact."""
    wedge = meshes.round_wedge(np.pi / 6, spacing, diameter, degree, mesh_size)
    tied = four_holes(spacing, wedge, degree, c1, c2, bulk)
    return moduli(tied, tied) | buckled(Loading(tied, (0, 1)), strains)


def honeycomb(wall, c1, c2, bulk, strains, mesh_size, degree=4):
    """2×2 hexagons of unit side, with walls along X2, under uniaxial stress."""
    wedge = meshes.honeycomb_wedge(wall, degree, mesh_size)
    tied = four_holes(np.sqrt(3), wedge, degree, c1, c2, bulk)
    return moduli(tied, tied) | buckled(Loading(widening(tied), (0, 1)), strains)


def squares(length, width, c1, c2, bulk, strains, mesh_size, degree=4):
    """Slots 10 apart, along X1 and X2 in turn, under uniaxial stress."""
    domain = meshes.slotted_square(SPACING, length, width, degree, mesh_size)
    solid = Solid(domain, SPACING**2, degree, c1, c2, bulk)
    others = [mirrored(solid, odd_near=(0, 1), odd_far=(0, 1))]
    return mirrored_moduli(solid) | unbuckled(widening(mirrored(solid)), strains, others)


def inclusions(diameter, inclusion, stiffer, c1, c2, bulk, strains, mesh_size, degree=4):
    """The square array with a stiffer disc in each junction, under uniaxial stress."""

    def factor(x):
        return stiffer * (np.hypot(*(x[:2] - SPACING / 2)) < inclusion / 2)

    wedge = meshes.inclusion_wedge(SPACING, diameter, inclusion, degree, mesh_size)
    law = degree, c1, c2, bulk, factor
    quarter = Solid(meshes.perforated([((0, 0), (0, 1))], np.pi / 4, wedge, degree), 25, *law)
    half = Solid(meshes.half_junction(SPACING, wedge, degree), SPACING**2 / 2, *law)
    tied = Tied(half, meshes.half_turn(half.X, half.component, SPACING, free_width=True))
    loading = Loading(tied, (0, 1), Walls(half, diameter, 1e4))
    return mirrored_moduli(quarter) | buckled(loading, strains)


def voids(diameter, c1, c2, bulk, strains, mesh_size, degree=3):
    """Closed voids at unit spacing, under H22 alone."""
    solid = Solid(meshes.octant(diameter, degree, mesh_size), 1 / 8, degree, c1, c2, bulk)
    others = [mirrored(solid, odd_far=(0, 1))]
    return mirrored_moduli(solid) | unbuckled(mirrored(solid), strains, others)


def cubic(diameter, c1, c2, bulk, degree=3, mesh_size=0.12):
    """The cubic array of unit spacing, with patterns mirrored in the planes of void centres."""
    solid = Solid(meshes.octant(diameter, degree, mesh_size), 1 / 8, degree, c1, c2, bulk)
    even, result = mirrored(solid), mirrored_moduli(solid)
    for name, direction in (("critical", (0, 1, 0)), ("critical_triaxial", (1, 1, 1))):
        # The junction turns about X3. No pattern of another parity may come sooner.
        loading = Loading(even, direction)
        result[name], _ = loading.critical(mirrored(solid, odd_far=(0, 1)))
        solid.assemble(loading.straight(0.99 * result[name]))
        for odd in ((0,), (1,), (0, 2), (0, 1, 2)):
            if not mirrored(solid, odd_far=odd).factorise():
                raise RuntimeError(f"A pattern that is odd along the axes {odd} comes first.")
    return result | {"unknowns": even.T.shape[1]}


def rounded(value, digits=6):
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def difference(coarse, fine):
    if isinstance(fine, list):
        return [difference(*pair) for pair in zip(coarse, fine, strict=True)]
    return None if None in (coarse, fine) else abs(coarse / fine - 1)


def compared(solve, sizes, **case):
    """The finer mesh's values, and how far the coarser one is from them."""
    coarse, fine = (solve(**case, mesh_size=size) for size in sizes)
    print(case, coarse, fine, sep="\n  ", flush=True)
    values = [key for key in fine if key.startswith(("A", "critical", "stress"))]
    apart = {key: difference(coarse[key], fine[key]) for key in values}
    row = case | {key: rounded(fine[key]) for key in values}
    if "stress" in fine:
        agreed = [d is not None and d < AGREEMENT for d in apart["stress"]]
        row["stress"] = [s if ok else None for s, ok in zip(row["stress"], agreed, strict=True)]
    if "stretch" in fine:
        row |= {key: rounded(fine[key], 3) for key in ("stretch", "touching", "end")}
    return row | {"difference": {key: rounded(value, 1) for key, value in apart.items()}}


def square_rows():
    strains = [0.05, 0.1, 0.15, 0.2, 0.35]
    for c2, bulk, diameter in itertools.product((C2, 0.0), (5.5, BULK, 1.1e5), (7, 8, 8.696, 9.5)):
        yield compared(
            square, (0.6, 0.4), diameter=diameter, c1=C1, c2=c2, bulk=bulk, strains=strains
        )


def load_rows():
    paper = {"diameter": 8.696, "c1": C1, "c2": C2, "bulk": BULK}
    for load, strains in (
        ("uniaxial stress", [0.07, 0.14, 0.21]),
        ("uniaxial strain", [0.05, 0.1, 0.2]),
        ("equibiaxial", [0.04, 0.08, 0.12]),
    ):
        yield compared(square, (0.6, 0.4), **paper, load=load, strains=strains)


def hexagonal_rows():
    for bulk in (BULK, 1.1e5):
        yield compared(
            hexagonal, (0.12, 0.07), diameter=1.28, c1=C1, c2=C2, bulk=bulk, strains=[0.05, 0.1]
        )


def cubic_rows():
    for diameter, bulk in ((1.15, BULK), (1.15, 1.1e5), (1.25, BULK)):
        yield compared(cubic, (0.18, 0.12), diameter=diameter, c1=C1, c2=C2, bulk=bulk)


def honeycomb_rows():
    for bulk in (BULK, 1.1e5):
        law = {"c1": C1, "c2": C2, "bulk": bulk}
        yield compared(honeycomb, (0.01, 0.004), wall=0.1, **law, strains=[0.05, 0.1, 0.15, 0.2])


def squares_rows():
    for bulk in (BULK, 1.1e5):
        case = {"length": 17.2, "width": 2, "c1": C1, "c2": C2, "bulk": bulk}
        yield compared(squares, (6e-3, 2e-3), **case, strains=[0.03, 0.06, -0.03, -0.06])


def inclusions_rows():
    case = {"diameter": 8.5, "inclusion": 4.5, "stiffer": 20, "c1": C1, "c2": C2, "bulk": BULK}
    yield compared(inclusions, (0.4, 0.25), **case, strains=[0.025, 0.05, 0.075, 0.1])


def voids_rows():
    for diameter in (0.8, 0.95):
        law = {"c1": C1, "c2": C2, "bulk": BULK}
        yield compared(voids, (0.18, 0.12), diameter=diameter, **law, strains=[0.05, -0.1])


SECTIONS = {
    "square": square_rows,
    "loads": load_rows,
    "hexagonal": hexagonal_rows,
    "cubic": cubic_rows,
    "honeycomb": honeycomb_rows,
    "squares": squares_rows,
    "inclusions": inclusions_rows,
    "voids": voids_rows,
}
METHOD = (
    "Written by benchmarks/converged.py: stock DOLFINx, curved Taylor-Hood elements, P4/P3 in "
    "plane strain and P3/P2 in 3D. Units are mm and MPa. Stress is nominal P22, under uniaxial "
    "stress unless a load is named, but under H22 alone for 'hexagonal' and 'voids'. Strains are "
    "positive in compression. The honeycomb has 2x2 hexagons of unit side, with walls along X2. "
    "'squares' has rectangular slots 10 apart, along X1 and X2 in turn. 'inclusions' is the "
    "square array with a disc in each junction, whose energy is 'stiffer' times the law's. Values "
    "are from the finer of two meshes, and 'difference' is relative to the coarser. A stress is "
    "null if the meshes differ by 0.3 %, or if on either the hole's tip has creased or lost "
    "stability. 'stretch' is the least along the hole's wall, and 'end' is the last strain "
    "reached, with its stretch."
)


def main(names):
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}. Choose from {list(SECTIONS)}.")
    for name in names or SECTIONS:
        rows = list(SECTIONS[name]())
        saved = (json.loads(OUTPUT.read_text()) if OUTPUT.exists() else {}) | {name: rows}
        parts = [f'"method": {json.dumps(METHOD)}']
        for key in filter(saved.get, SECTIONS):
            lines = ",\n".join(" " + json.dumps(row, separators=(",", ":")) for row in saved[key])
            parts.append(f'"{key}": [\n{lines}\n]')
        OUTPUT.write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
