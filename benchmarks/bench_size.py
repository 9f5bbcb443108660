"""The error of each homogenized variant against the DNS, by the size and shape of the specimen."""

import numpy as np
from harness import DIAMETER, RUBBER, SIZE, folder_for, job, largest_gap, picture, table
from matplotlib.figure import Figure

import fenics_micromorph as fm

VARIANTS = {
    "window, mode": {},
    "window, moments": {"orthogonality": "moments"},
    "point": {"kinematics": "point"},
}
HOLES = {"square": (4, 6, 8, 12, 16), "hexagonal": (4, 6, 8, 12)}
# Holes wide and high, the strain, the shear, and the steps.
SPECIMENS = {
    "6×12": (6, 12, 0.06, 0.0, 3),
    "6×30": (6, 30, 0.05, 0.0, 5),
    "8×8": (8, 8, 0.12, 0.0, 6),
    "10×10, with as much shear": (10, 10, 0.06, 0.06, 3),
    "12×12": (12, 12, 0.06, 0.0, 3),
    "16×16": (16, 16, 0.12, 0.0, 6),
}


def gaps(cell, specimen, load, steps):
    """For each variant, the gap in stress that is largest along the path."""
    resolved, found = fm.solve(fm.DNS(cell, RUBBER), specimen, load, steps).stress, {}
    for name, options in VARIANTS.items():
        result = fm.solve(fm.Micromorphic(cell, RUBBER, **options), specimen, load, steps)
        found[name] = largest_gap(result.stress, resolved)
    return found


def squares(stacking):
    if stacking == "square":
        cell, row, strain = fm.square_cell(SIZE, DIAMETER), SIZE, 0.06
    else:
        cell, row, strain = fm.hexagonal_cell(1.386, 1.28), 1.386 * np.sqrt(3) / 2, 0.08
    blocks = [fm.rectangle(n * cell.size, n * row) for n in HOLES[stacking]]
    return [gaps(cell, block, fm.compression(strain), 3) for block in blocks]


def shapes():
    rows = []
    for name, (wide, high, strain, shear, steps) in SPECIMENS.items():
        specimen, load = fm.rectangle(wide * SIZE, high * SIZE), fm.compression(strain, shear=shear)
        found = gaps(fm.square_cell(SIZE, DIAMETER), specimen, load, steps)
        rows.append([name, f"{strain:.0%}", *(f"{gap:+.1%}" for gap in found.values())])
    return rows


def draw(runs):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, (stacking, holes) in zip(figure.subplots(1, 2), HOLES.items(), strict=True):
        for name, marker in zip(VARIANTS, "s^o", strict=True):
            axes.plot(holes, [100 * run[name] for run in runs[stacking]], marker=marker, label=name)
        axes.axhline(0, color="k", linewidth=0.8)
        axes.set(title=f"{stacking} stacking", xlabel="holes across", xticks=holes)
        axes.set_ylabel("largest gap in stress to the DNS (%)")
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    figure.savefig(path := folder_for("size") / "gaps.png", dpi=130)
    picture("error_by_size.png", path)


def report():
    runs = {stacking: job(squares, stacking, ranks=2) for stacking in HOLES}
    for stacking, holes in HOLES.items():
        pairs = zip(holes, runs[stacking], strict=True)
        rows = [[n, *(f"{gap:+.1%}" for gap in run.values())] for n, run in pairs]
        table([f"{stacking}: holes across", *VARIANTS], rows)
    draw(runs)
    table(["holes, wide × high", "to strain", *VARIANTS], job(shapes, ranks=2), "free-sides")
