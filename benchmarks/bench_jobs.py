"""Whole jobs as users run them, today and with an earlier release, in one run."""

import json
import subprocess
import sys
import time

import numpy as np
from harness import ENVIRONMENT, ROOT, RUBBER, folder_for, largest_gap, table, two_at_once

import fenics_micromorph as fm

EARLIER = "17c22ea"
# These are today's defaults, but not that release's.
OPTIONS = {"kinematics": "point", "turning": True, "contact": True}


def _holes(make, law=RUBBER, **options):
    return make(fm.square_cell(10, 8.696), law, **options)


def _honeycomb():
    corners = (1 - 0.1 / np.sqrt(3)) * np.exp(1j * np.pi / 6 * np.arange(1, 12, 2))
    hole = fm.holes.polygon(np.column_stack([corners.real, corners.imag]))
    lattice = np.sqrt(3) * np.array([(1, 0), (0.5, np.sqrt(0.75))])
    return fm.DNS(fm.lattice_cell(lattice, [hole]), RUBBER, contact=True)


def _silicone():
    return _holes(fm.DNS, fm.materials.neo_hookean(shear=0.3, bulk=2000.0), contact=True)


def _resolved():
    return _holes(fm.DNS, contact=True)


def _cells():
    return _holes(fm.Micromorphic, **OPTIONS)


def _voids():
    return fm.Micromorphic(fm.cubic_cell(10, 11.5), RUBBER, kinematics="point")


# What it is, its model, the side of its square, its strain, its steps and its accuracy.
JOBS = {
    "silicone": ("DNS, 10×10 holes in silicone", _silicone, 100, 0.1, 5, None),
    "closing": ("DNS, 8×8 holes", _resolved, 80, 0.3, 6, None),
    "wide": ("DNS, 36×36 holes", _resolved, 360, 0.06, 3, None),
    "honeycomb": ("DNS, a honeycomb of 7×8 holes", _honeycomb, 12, 0.2, 4, None),
    "cells": ("full cells, 16×16 holes", _cells, 160, 0.3, 6, None),
    "large": ("surrogate, 200×200 holes", lambda: fm.Surrogate(_cells()), 2000, 0.08, 4, 0.01),
    "voids": ("full cubic cells, a strip of 8 voids", _voids, 80, 0.14, 2, None),
}


def solve(name):
    """The CPU time from making the model to the result, and the stresses."""
    _, model, side, strain, steps, accuracy = JOBS[name]
    start = time.process_time()
    specimen = fm.strip(side) if name == "voids" else fm.rectangle(side, side)
    load = fm.compression(strain)
    result = fm.solve(model(), specimen, load, steps, accuracy=accuracy, progress=False)
    return time.process_time() - start, result.stress.tolist()


def _with(case):
    tree, name = case
    script = f"import bench_jobs, json; print(json.dumps(bench_jobs.solve({name!r})))"
    environment = ENVIRONMENT | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, cwd=ROOT / "benchmarks", env=environment))


def report():
    earlier = folder_for("jobs")
    archive = subprocess.check_output(["git", "archive", EARLIER, "fenics_micromorph"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
    cases = [(tree, name) for name in JOBS for tree in (earlier, ROOT)]
    found, rows, gains = dict(zip(cases, two_at_once(_with, cases), strict=True)), [], []
    for name, (label, _, _, strain, _, accuracy) in JOBS.items():
        (before, stresses), (now, ours) = found[earlier, name], found[ROOT, name]
        gains.append(before / now)
        label += f", to {strain:.0%}" + f", `accuracy={accuracy}`" * bool(accuracy)
        times = f"{before:.0f} s", f"{now:.1f} s", f"{gains[-1]:.1f}×"
        rows.append([label, *times, f"{largest_gap(ours, stresses):+.1%}"])
    rows.append(["geometric mean", "", "", f"{np.exp(np.log(gains).mean()):.1f}×", ""])
    table(["job", f"at {EARLIER}", "today", "faster", "gap in stress"], rows, "jobs")
