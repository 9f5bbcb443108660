"""Time SfePy's dispersion analysis on a mesh. This runs in SfePy's own Python.

It prints the CPU time for one wave vector, and the frequencies of the last one.
"""

import json
import sys
import tempfile
import time
from types import SimpleNamespace

import numpy as np
from sfepy.base.base import Struct, output
from sfepy.examples.linear_elasticity import dispersion_analysis as analysis
from sfepy.solvers import Solver


def main(mesh, young, poisson, bands, numbers):
    output.set_output(quiet=True)
    solid = {"young": young, "poisson": poisson, "density": 1.0}
    both = Struct(**{f"{name}{group}": x for name, x in solid.items() for group in (1, 2)})
    # Its own default solver, but for a tolerance as loose as that of our other rival.
    solver = {"kind": "eig.scipy", "method": "eigsh", "tol": 1e-4, "which": "LM", "sigma": 0.0}
    with tempfile.TemporaryDirectory() as folder:
        options = SimpleNamespace(
            mesh_filename=mesh,
            order=2,
            refine=0,
            solver_conf=solver,
            plane="strain",
            post_process=False,
            define_kwargs={"mesh_eps": 1e-6},
            output_dir=folder,
            wave_dir=[1.0, 0.0],
            unit_multipliers=[1.0, 1.0, 1.0],
            mesh_size=None,
        )
        problem, *_, matrices = analysis.assemble_matrices(
            analysis.define, analysis, both, analysis.set_wave_dir, options
        )
    eigenvalues = Solver.any_from_conf(problem.solver_confs["eig"])
    start = time.process_time()
    for number in numbers:
        pencil = analysis.build_evp_matrices(matrices, number, "omega", problem)
        squares = eigenvalues(*pencil, n_eigs=bands, eigenvectors=False)
    seconds = (time.process_time() - start) / len(numbers)
    print(json.dumps([seconds, np.sqrt(np.sort(np.real(squares))).tolist()]))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
