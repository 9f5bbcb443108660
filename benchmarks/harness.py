"""Jobs on a given number of ranks, timers, and tables."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm

SIZE, DIAMETER = 9.97, 8.67
RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
ENVIRONMENT = os.environ | {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "PYTHONWARNINGS": "ignore",
}


def paper_cell(fineness=10):
    return fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / fineness)


def job(function, *arguments, ranks=1):
    """Call a function of a benchmark in a new MPI job, and return rank 0's value."""
    script = (
        f"import json, {function.__module__} as module\n"
        f"value = module.{function.__name__}(*{arguments!r})\n"
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 0: print(json.dumps(value))"
    )
    command = ["mpirun", "-n", str(ranks), sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=Path(__file__).parent, env=ENVIRONMENT)
    return json.loads(printed.splitlines()[-1])


def timed(function):
    """A collective call's wall time, and its value."""
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    value = function()
    MPI.COMM_WORLD.Barrier()
    return time.perf_counter() - start, value


def fastest(functions, rounds):
    """The best time of each function. They take turns, so that all meet the same noise."""
    times = [{name: timed(f)[0] for name, f in functions.items()} for _ in range(rounds)]
    return {name: min(round_[name] for round_ in times) for name in functions}


def least_cpu(functions, rounds):
    """As `fastest`, but in CPU time, which other jobs on the machine disturb less."""
    best = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            start = time.process_time()
            function()
            best[name] = min(best[name], time.process_time() - start)
    return best


def table(head, rows):
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
