"""Four cells: the error against converged values, and the time it costs."""

import json
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from harness import RUBBER, largest_gap, least_cpu

import fenics_micromorph as fm
from fenics_micromorph.bloch.cell_path import CellPath
from fenics_micromorph.fem.solid import laws_by_group
from fenics_micromorph.geometry.cells.smallest import primitive_part
from fenics_micromorph.models.base import core_of

CONVERGED = json.loads((Path(__file__).parents[1] / "tests/converged.json").read_text())
HEAD = ["cell", "mesh", "unknowns", "stress", "critical strain", "moduli", "time"]


def converged(kind, diameter):
    """The row for the paper's law."""
    case = diameter, 0.3, 55
    return next(r for r in CONVERGED[kind] if (r["diameter"], r["c2"], r["bulk"]) == case)


def converged_loads():
    """For each load on the square array: its name, strains and stresses, and that they buckle."""
    loads = []
    for row in reversed(CONVERGED["loads"]):
        known = [pair for pair in zip(row["strains"], row["stress"], strict=True) if pair[1]]
        loads.append((row["load"], *np.transpose(known), True))
    return loads


def honeycomb_loads():
    """The same for the honeycomb, whose states before buckling count too."""
    row = next(row for row in CONVERGED["honeycomb"] if row["bulk"] == 55)
    states = np.array([row["strains"], row["stress"]])
    past = states[0] > row["critical"]
    return [("uniaxial stress", *states[:, past == buckled], buckled) for buckled in (False, True)]


def linearisation(model, cells):
    """A call that linearises so many cells. Our time does not depend on their state."""
    solver = core_of(model).solver
    state = solver.rest[np.zeros(cells, dtype=int)]
    return partial(solver.backend.linearise, state.q, state.w)


def _moduli(tangent, row, dimension):
    found = tangent[0, 0], tangent[0, dimension + 1], tangent[1, 1]
    return largest_gap(found, [row[key] for key in ("A1111", "A1122", "A1212")])


def _plane(cell, row, **free):
    """The model, and its errors in stress, critical strain and moduli."""
    model = fm.Micromorphic(cell, RUBBER)
    # The strains are evenly spaced up to 20 %. Past that, the walls touch.
    strains = [strain for strain in row["strains"] if strain <= 0.2]
    result = fm.solve(model, fm.infinite(), fm.uniform(H22=-strains[-1], **free), len(strains))
    stress = largest_gap(result.stress, row["stress"][: len(strains)])
    moduli = _moduli(core_of(model).solver.rest.condensed[0], row, 2) if "A1111" in row else None
    return model, (stress, largest_gap(result.critical_strain, row["critical"]), moduli)


def _cubic(row):
    """The same, from one void and the one wave that buckles, which is cheaper than a search."""
    model = fm.FirstOrder(fm.cubic_cell(10, 10 * row["diameter"], modes="none"), RUBBER)
    laws = laws_by_group(RUBBER, ("solid",), 3, "mixed")
    # The load is 1 at the converged strain, and the wave's stiffness is taken on either side.
    path = CellPath(primitive_part(model.cell), laws, fm.uniform(H22=-row["critical"]))
    state, ends, stiffnesses = path.rest, (0.98, 1.03), []
    for load in (*np.arange(1, 8) / 8, *ends):
        state = path.move(state, load)
        if load in ends:
            path.bloch.load(state.q, state.cell.w[0])
            stiffnesses.append(path.bloch.modes((Fraction(1, 2), Fraction(1, 2), 0))[0][0])
    critical = largest_gap(np.polyfit(stiffnesses, ends, 1)[1], 1)
    return model, (None, critical, _moduli(path.rest.cell.condensed[0], row, 3))


def _cases():
    """Yield the cell's name, the mesh's, how many cells are timed at once, and what solves it."""
    for diameter, parts in ((8.696, None), (8.696, 10), (8.696, 20), (9.5, None)):
        cell = fm.square_cell(10, diameter, mesh_size=parts and 10 / parts)
        solve = partial(_plane, cell, converged("square", diameter), P11=0)
        yield (
            f"square, {diameter}",
            f"ℓ/{parts}" if parts else "default",
            16 if parts else 64,
            solve,
        )
    solve = partial(_plane, fm.hexagonal_cell(1.386, 1.28), converged("hexagonal", 1.28))
    yield "hexagonal", "default", 64, solve
    yield "cubic", "default", 1, partial(_cubic, converged("cubic", 1.15))


def measure():
    rows = []
    for cell, mesh, cells, solve in _cases():
        model, errors = solve()
        seconds = least_cpu({cell: linearisation(model, cells)}, 3 + cells // 8)[cell] / cells
        texts = ["" if error is None else f"{100 * error:+.2f} %" for error in errors]
        time = f"{1e3 * seconds:,.{2 if cells > 1 else 0}f} ms"
        rows.append([cell, mesh, f"{core_of(model).space.size:,}", *texts, time])
    return rows
