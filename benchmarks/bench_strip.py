"""The paper's strip: the default solver against Algorithm 1, and the demo from a cold start."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import ENVIRONMENT, ROOT, RUBBER, SIZE, job, paper_cell, table, timed

import fenics_micromorph as fm

DEMO = ROOT / "demos/compression.py"


def solve(solver, backend):
    model, strip = fm.Micromorphic(paper_cell(), RUBBER, backend=backend), fm.strip(12 * SIZE)
    fm.solve(model, strip, fm.compression(0.001), 1)
    seconds, result = timed(lambda: fm.solve(model, strip, fm.compression(0.075), solver=solver))
    return seconds, result.stress[-1], result.summary["counts"]


def demo(ranks):
    """The seconds until the demo's first step is on disk, and until it ends."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = ["mpirun", "-n", str(ranks), sys.executable, DEMO]
        with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, **quiet) as process:
            step = Path(folder, "results/compression/steps/000001.npz")
            while not step.exists() and process.poll() is None:
                time.sleep(0.01)
            first = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return first, time.perf_counter() - start


def report():
    pairs = [("newton", "batched"), ("newton", "petsc"), ("bfgs", "batched"), ("bfgs", "petsc")]
    runs = {pair: job(solve, *pair) for pair in pairs}
    table(
        [
            "solver",
            "back end",
            "time",
            "ratio",
            "iterations",
            "cell linearisations",
            "stress (MPa)",
        ],
        [
            [
                *(f"`{name}`" for name in pair),
                f"{seconds:.2f} s",
                f"{seconds / runs[pairs[0]][0]:.1f}×",
                counts["iterations"],
                f"{counts['cell_linearisations']:,}",
                f"{stress:.9f}",
            ]
            for pair, (seconds, stress, counts) in runs.items()
        ],
        "strip",
    )
    report_demo()


def report_demo():
    rows = []
    for ranks in (1, 2):
        first, whole = map(min, zip(*(demo(ranks) for _ in range(3)), strict=True))
        rows.append([ranks, f"{first:.2f} s", f"{whole:.1f} s"])
    table(["ranks", "to the first step", "in all, with pictures"], rows, "first-run")
