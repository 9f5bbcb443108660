"""Converged values for the tests, from Taylor–Hood elements of high order in stock DOLFINx.

    ./run python benchmarks/converged.py [square] [loads] [hexagonal] [cubic]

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
    domain = meshes.half_junction(SPACING, diameter, degree, mesh_size)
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


def hexagonal(diameter, c1, c2, bulk, strains, spacing=1.386, degree=4, mesh_size=0.12):
    """The hexagonal array under H22 alone, without contact."""
    periods = meshes.hexagonal_periods(spacing)
    domain = meshes.four_hexagons(spacing, diameter, degree, mesh_size)
    solid = Solid(domain, np.linalg.det(periods), degree, c1, c2, bulk)
    tied = Tied(solid, meshes.periodic(solid.X, solid.component, periods))
    A1111, A1122 = tied.moduli(np.diag([1, 0]), np.diag([0, 1]))
    (A1212,) = tied.moduli(np.array([[0, 1], [0, 0]]))
    loading = Loading(tied, (0, 1))
    critical, states, _ = loading.follow(strains)
    return {
        "A1111": A1111,
        "A1122": A1122,
        "A1212": A1212,
        "critical": critical,
        "stress": [loading.stress(states[e], e) if e in states else None for e in strains],
        "unknowns": tied.T.shape[1],
    }


def cubic(diameter, c1, c2, bulk, degree=3, mesh_size=0.12):
    """The cubic array of unit spacing, with patterns mirrored in the planes of void centres."""
    solid = Solid(meshes.octant(diameter, degree, mesh_size), 1 / 8, degree, c1, c2, bulk)

    def tied(**odd):
        return Tied(solid, meshes.mirrors(solid.X, solid.component, **odd))

    even, e = tied(), np.eye(3)
    A1111, A1122 = even.moduli(np.diag(e[0]), np.diag(e[1]))
    (A1212,) = tied(odd_near=(0, 1), odd_far=(0, 1)).moduli(np.outer(e[0], e[1]))
    result = {"A1111": A1111, "A1122": A1122, "A1212": A1212}
    for name, direction in (("critical", (0, 1, 0)), ("critical_triaxial", (1, 1, 1))):
        # The junction turns about X3. No pattern of another parity may come sooner.
        loading = Loading(even, direction)
        result[name], _ = loading.critical(tied(odd_far=(0, 1)))
        solid.assemble(loading.straight(0.99 * result[name]))
        for odd in ((0,), (1,), (0, 2), (0, 1, 2)):
            if not tied(odd_far=odd).factorise():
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


SECTIONS = {
    "square": square_rows,
    "loads": load_rows,
    "hexagonal": hexagonal_rows,
    "cubic": cubic_rows,
}
METHOD = (
    "Written by benchmarks/converged.py: stock DOLFINx, curved Taylor-Hood elements, P4/P3 in "
    "plane strain and P3/P2 in 3D. Units are mm and MPa. Stress is nominal P22, under uniaxial "
    "stress for the square array unless a load is named, and otherwise under H22 alone. Values "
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
