"""The error that `accuracy` estimates against the true one, on seeded cases with contact."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import gmsh
import numpy as np
from harness import job, table

import fenics_micromorph as fm
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.subdivision import edge_ends
from fenics_micromorph.run.changes import change, measured
from fenics_micromorph.run.meshes import Meshes

SIZE, STEPS = 10.0, 3
# Two seeds are left out, since holes close in their truth, which takes over five minutes.
SEEDS = [seed for seed in range(23) if seed not in (0, 13)]
BASE = fm.displacement("bottom", x=0, y=0)


def block(random, folder):
    width, height = SIZE * random.uniform(20, 50, 2)
    return fm.rectangle(width, height), fm.compression(
        random.uniform(0.035, 0.05), shear=random.choice([0, 0.005])
    )


def column(random, folder):
    width = SIZE * random.uniform(8, 14)
    specimen = fm.rectangle(width, width * random.uniform(2, 4))
    return specimen, fm.compression(random.uniform(0.03, 0.045))


def beam(random, folder):
    """A cantilever, whose tip is pulled by a force."""
    height, ratio = SIZE * random.uniform(10, 20), random.uniform(2.5, 4)
    tip = fm.traction("right", y=-random.uniform(0.02, 0.04) / 6 / ratio)
    specimen = fm.rectangle(ratio * height, height, divisions=(6, 2), element="quadrilateral")
    return specimen, fm.loading(fm.displacement("left", x=0, y=0), tip)


def punch(random, folder):
    width, height = SIZE * random.uniform(30, 60), SIZE * random.uniform(20, 30)
    span = width * (0.5 + random.uniform(0.1, 0.25) * np.array([-1, 1]))
    depth = random.uniform(0.012, 0.02) * height
    pressed = fm.displacement("top", x=0, y=-depth, between=tuple(span), name="punch")
    return fm.rectangle(width, height, divisions=(6, 4)), fm.loading(BASE, pressed)


def cut_out(random, folder):
    side = SIZE * random.uniform(30, 50)
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes, radius = gmsh.model.occ, side * random.uniform(0.1, 0.2)
    hole = shapes.addDisk(*side * random.uniform(0.4, 0.6, 2), 0, radius, radius)
    shapes.cut([(2, shapes.addRectangle(0, 0, 0, side, side))], [(2, hole)])
    shapes.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", side / 5)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(folder / "plate.msh"))
    gmsh.finalize()
    return fm.read_specimen(folder / "plate.msh"), fm.compression(random.uniform(0.02, 0.035))


def with_every_edge_halved(specimen, result):
    """The specimen on a result's mesh, and then one twice as fine."""
    geometry = result._record.geometry
    mesh = Mesh(
        geometry["points"], geometry["elements"], str(geometry["shape"]), geometry["groups"]
    )
    every = np.unique(edge_ends(mesh).reshape(-1, 2), axis=0)
    meshes = Meshes.stored(geometry)
    return replace(specimen, coarse=meshes.coarse, splits=(*meshes.splits, every))


def case(seed):
    """The truth is a macro mesh for half the error with every edge halved, and a cell at ℓ/25.

    A fine cell is slow in a crease, so what it changes is measured on the specimen's own mesh.
    """
    random, kind = np.random.default_rng(seed), (block, column, beam, punch, cut_out)[seed % 5]
    diameter, accuracy = random.uniform(8.4, 8.9), (0.01, 0.02)[seed // 5 % 2]
    rubber = fm.materials.bertoldi(c1=0.55, c2=random.uniform(0, 0.3), bulk=random.uniform(20, 200))
    with tempfile.TemporaryDirectory() as folder:
        specimen, load = kind(random, Path(folder))

    def model(mesh_size, tolerance=0.01):
        cell = fm.square_cell(SIZE, diameter, mesh_size=mesh_size)
        full = fm.Micromorphic(cell, rubber, kinematics="point", contact=True, turning=True)
        return fm.Surrogate(full, tolerance)

    started = time.perf_counter()
    result = fm.solve(
        model(SIZE / 6 if seed % 3 == 2 else None), specimen, load, STEPS, accuracy=accuracy
    )
    seconds, summary = time.perf_counter() - started, result.summary
    finer = fm.solve(model(None), specimen, load, STEPS, accuracy=accuracy / 2)
    halved = fm.solve(model(None, 0.005), with_every_edge_halved(specimen, finer), load, STEPS)
    first = replace(specimen, coarse=True)
    usual, fine = (
        measured(fm.solve(model(size, 0.005), first, load, STEPS)._record)
        for size in (None, SIZE / 25)
    )
    truth = {name: x + fine[name] - usual[name] for name, x in measured(halved._record).items()}
    return {
        "kind": kind.__name__.replace("_", "-"),
        "accuracy": accuracy,
        "estimate": summary["accuracy"]["cell"] + summary["accuracy"]["macro"],
        "error": change(measured(result._record), truth),
        "points": (summary["gauss_points"], halved.summary["gauss_points"]),
        "warned": "accuracy" in summary["warnings"],
        "seconds": seconds,
    }


def report():
    rows = [job(case, seed) for seed in SEEDS]
    table(
        ["case", "accuracy", "estimate", "true error", "Gauss points", "of the truth", "time"],
        [
            [
                row["kind"] + ", with a warning" * row["warned"],
                *(f"{row[name]:.2%}" for name in ("accuracy", "estimate", "error")),
                *row["points"],
                f"{row['seconds']:.0f} s",
            ]
            for row in rows
        ],
    )
    kinds = {row["kind"]: [r for r in rows if r["kind"] == row["kind"]] for row in rows}
    head = ["specimen", "cases", "estimate", "true error", "largest error over its estimate"]
    head += ["over the accuracy", "longest run"]
    table(head, [summed_up(kind, own) for kind, own in kinds.items()], "estimates")


def summed_up(kind, rows):
    estimates, errors, asked, seconds = (
        np.array([row[name] for row in rows])
        for name in ("estimate", "error", "accuracy", "seconds")
    )
    spans = (f"{100 * x.min():.2f} to {x.max():.2%}" for x in (estimates, errors))
    ratios = (f"{(errors / x).max():.2f}" for x in (estimates, asked))
    return [kind, len(rows), *spans, *ratios, f"{seconds.max():.0f} s"]
