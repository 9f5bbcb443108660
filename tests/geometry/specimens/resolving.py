"""Resolved meshes with no materials."""

from types import SimpleNamespace

from fenics_micromorph.common.regional import Regional
from fenics_micromorph.geometry.specimens import resolved_mesh
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.variation import checked_variation


def structure(cell, shift=(0, 0), size=None, *, scale=None, scatter=(0, 0), seed=0):
    variation = checked_variation(scale, *scatter, seed)
    size = size or cell.mesh_size
    return SimpleNamespace(cell=cell, shift=shift, mesh_size=size, variation=variation, degree=2)


def resolve(specimen, *arguments, **options):
    return resolved_mesh.resolve(Domain(specimen, Regional(structure(*arguments, **options))))[:2]


def resolve_regions(specimen, **structures):
    main = next(iter(structures.values()))
    return resolved_mesh.resolve(Domain(specimen, Regional(main, structures)))[:2]
