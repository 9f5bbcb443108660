"""Check a job as far as can be done without solving, and say how large it is."""

import numpy as np

from fenics_micromorph.cli.case import Job
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens.gauss_points import gauss_rule
from fenics_micromorph.geometry.specimens.resolved_mesh import checked_domain
from fenics_micromorph.loads.setup import set_up
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.models import core_of
from fenics_micromorph.resolved.dns import ResolvedModel

# In bytes: the libraries, and the mesh, matrices and factors for each unknown of a specimen.
_LIBRARIES, _PER_UNKNOWN = 250e6, 2000


def describe(job: Job) -> dict[str, str]:
    """By name, the job's sizes and its estimated memory on one rank."""
    cell, steps = job.model.cell, len(job.load.loads(job.case["load"]["steps"]))
    width, height = job.specimen.extent(cell)
    facts = {
        "method": job.case["method"]["name"],
        "cell": f"{len(cell.mesh.elements):,} elements, of {', '.join(cell.mesh.group_names)}",
        "specimen": f"{width:g} × {height:g}, or "
        f"{width / cell.size:.4g} × {height / cell.size:.4g} hole spacings",
        "steps": f"{steps:,}",
    }
    model = core_of(job.model)
    if isinstance(model, CellModel):
        sizes, memory = _homogenized(job, model, steps)
    else:
        sizes, memory = _resolved(job, model, steps)
    return (
        facts | sizes | {"memory": f"about {float(f'{(_LIBRARIES + memory) / 1e6:.2g}'):,.0f} MB"}
    )


def _homogenized(job: Job, model: CellModel, steps: int) -> tuple[dict[str, str], float]:
    specimen, kinematics, own = job.specimen, model.kinematics, model.space.size
    setup = set_up(specimen, job.load, model.cell)
    if specimen.kind == "infinite":
        return {"modes": str(kinematics.modes), "cell unknowns": f"{own:,}"}, own * _PER_UNKNOWN
    mesh = setup.specimen.mesh(model.cell)
    boundary = Boundary(mesh, setup, kinematics.modes)
    unknowns = np.count_nonzero(~boundary.held[np.unique(boundary.master)])
    points, variables = len(mesh.elements) * len(gauss_rule(mesh)[1]), kinematics.size
    # A solved cell keeps w and dw/dq, both committed and on trial.
    cell = model.keeps_cells * 2 * own * (8 + 4 * (variables + 1)) + 48 * variables**2
    step = 8 * (points * (2 * variables + 1) + boundary.held.size + 4 * own)
    sizes = {
        "modes": str(kinematics.modes),
        "cell unknowns": f"{own:,}",
        "macro elements": f"{len(mesh.elements):,}",
        "macro unknowns": f"{unknowns:,}",
        "Gauss points": f"{points:,}",
    }
    return sizes, points * cell + (unknowns + own) * _PER_UNKNOWN + steps * step


def _resolved(job: Job, model: ResolvedModel, steps: int) -> tuple[dict[str, str], float]:
    specimen, cell = job.specimen, model.cell
    setup = set_up(specimen, job.load, cell)
    if specimen.kind == "infinite":
        return {}, 2 * len(cell.mesh.points) * _PER_UNKNOWN
    domain = checked_domain(setup.specimen, cell, model.mesh_size)[0]
    Boundary(domain, setup)
    cells = elements.quadrature(domain)[1].sum() / cell.area
    copies = cells * max(cell.mesh_size / model.mesh_size, 1) ** 2
    unknowns, runs = 2 * len(cell.mesh.points) * copies, 1
    sizes = {
        "elements": f"about {len(cell.mesh.elements) * copies:,.0f}",
        "unknowns": f"about {unknowns:,.0f}",
    }
    if model.shifts > 1:
        runs = model.shifts ** (1 if specimen.kind == "strip" else 2)
        sizes["realisations"] = f"at most {runs:,}"
    return sizes, runs * unknowns * (_PER_UNKNOWN + 8 * steps)
