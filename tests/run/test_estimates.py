"""The error that `accuracy` estimates against the true one, on seeded cases."""

from dataclasses import replace

import gmsh
import numpy as np
import pytest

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


def case(seed, folder):
    """The truth is a macro mesh for half the error with every edge halved, and a cell at ℓ/25.

    A fine cell is slow in a crease, so what it changes is measured on the specimen's own mesh.
    """
    random, kind = np.random.default_rng(seed), (block, column, beam, punch, cut_out)[seed % 5]
    diameter, accuracy = random.uniform(8.4, 8.9), (0.01, 0.02)[seed // 5 % 2]
    rubber = fm.materials.bertoldi(c1=0.55, c2=random.uniform(0, 0.3), bulk=random.uniform(20, 200))
    specimen, load = kind(random, folder)

    def model(mesh_size, tolerance=0.01):
        cell = fm.square_cell(SIZE, diameter, mesh_size=mesh_size)
        full = fm.Micromorphic(cell, rubber)
        return fm.Surrogate(full, tolerance)

    result = fm.solve(
        model(SIZE / 6 if seed % 3 == 2 else None), specimen, load, STEPS, accuracy=accuracy
    )
    finer = fm.solve(model(None), specimen, load, STEPS, accuracy=accuracy / 2)
    halved = fm.solve(model(None, 0.005), with_every_edge_halved(specimen, finer), load, STEPS)
    first = replace(specimen, coarse=True)
    usual, fine = (
        measured(fm.solve(model(size, 0.005), first, load, STEPS)._record)
        for size in (None, SIZE / 25)
    )
    truth = {name: x + fine[name] - usual[name] for name, x in measured(halved._record).items()}
    estimate = result.summary["accuracy"]["cell"] + result.summary["accuracy"]["macro"]
    return accuracy, estimate, change(measured(result._record), truth, 0.0)


@pytest.mark.slow
def test_seeded_cases_keep_their_accuracy(tmp_path):
    accuracy, estimate, error = np.transpose([case(seed, tmp_path) for seed in SEEDS])
    assert np.mean(error <= accuracy) >= 0.9
    assert (error <= 3 * estimate).all()
