"""A large DNS on one rank and on several: the CPU time and the memory of the busiest rank."""

import ctypes
import os
import resource
import subprocess
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import ENVIRONMENT, RUBBER, SIZE, default_cell, folder_for, job, table

import fenics_micromorph as fm

HOLES, STRAIN, STEPS, RANKS = 64, 0.04, 2, (1, 8)
# MPI spins while it waits. So a preloaded library times each call that may wait. All their
# arguments are integers or pointers, and none has more than twelve.
CALLS = """Allgather Allgatherv Allreduce Alltoall Alltoallv Barrier Bcast Comm_dup Comm_split
Exscan Gather Gatherv Iprobe Mprobe Probe Recv Reduce Reduce_scatter Reduce_scatter_block Scan
Scatter Scatterv Send Sendrecv Test Testall Wait Waitall Waitany Waitsome"""
TIMER = """
#include <dlfcn.h>
#include <time.h>
double waited;
static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}
#define TWELVE(T) T a, T b, T c, T d, T e, T f, T g, T h, T i, T j, T k, T l
#define TIMED(name) int MPI_##name(TWELVE(long)) { \\
  static int (*call)(TWELVE(long)); \\
  if (!call) call = dlsym(dlopen(LIBRARY, RTLD_LAZY), "PMPI_" #name); \\
  const double start = now(); \\
  const int code = call(TWELVE()); \\
  waited += now() - start; \\
  return code; \\
}
"""


def timer():
    """Compile that library."""
    paths = (Path(line.split()[-1]) for line in Path("/proc/self/maps").read_text().splitlines())
    mpi = next(path for path in paths if path.name.startswith(("libmpi.", "libmpich.")))
    # MPICH has a second form of most, for large counts.
    calls = "".join(f"TIMED({name}) TIMED({name}_c)\n" for name in CALLS.split())
    library = folder_for("ranks") / "timer.so"
    command = [os.environ.get("CC", "cc"), "-shared", "-fPIC", "-xc", "-", "-ldl", "-o", library]
    subprocess.run(command, input=f'#define LIBRARY "{mpi}"{TIMER}{calls}', text=True, check=True)
    return str(library)


def solve(holes):
    """Start-up is the imports, the model, and a tiny specimen, which loads all compiled code."""
    waited = ctypes.c_double.in_dll(ctypes.CDLL(None), "waited")
    model = fm.DNS(default_cell(), RUBBER)

    def used(holes, strain, steps):
        square = fm.rectangle(holes * SIZE, holes * SIZE)
        result = fm.solve(model, square, fm.compression(strain), steps, progress=False)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        return np.array([time.process_time() - waited.value, megabytes]), result

    start, (end, result) = used(4, 1e-4, 1)[0], used(holes, STRAIN, STEPS)
    most = np.max(MPI.COMM_WORLD.allgather(end - start), axis=0)
    return [*most, result.summary["counts"]["iterations"], result.stress[-1]]


def report():
    ENVIRONMENT["LD_PRELOAD"] = timer()
    try:
        found = {ranks: job(solve, HOLES, ranks=ranks) for ranks in RANKS}
    finally:
        del ENVIRONMENT["LD_PRELOAD"]
    rows = [
        [
            ranks,
            f"{seconds:.1f} s",
            f"{seconds / found[1][0]:.2f}",
            f"{memory:,.0f} MB",
            f"{memory / found[1][1]:.2f}",
            iterations,
            f"{stress:.9f}",
        ]
        for ranks, (seconds, memory, iterations, stress) in found.items()
    ]
    head = ["ranks", "CPU time", "share", "memory", "share", "iterations", "stress (MPa)"]
    table(head, rows, "ranks")
