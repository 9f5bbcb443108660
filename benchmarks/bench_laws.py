"""What a material law adds to the cost of a cell."""

from error_for_cost import linearisation
from harness import RUBBER, default_cell, job, least_cpu, table

import fenics_micromorph as fm

LAWS = {
    "`bertoldi`": RUBBER,
    "`ogden`, three terms": fm.materials.ogden(mu=[1, 0.01, 0.02], alpha=[1.3, 5, -2], bulk=55),
}
VARIANTS = {
    "plane strain": lambda law: law,
    "plane stress": fm.materials.plane_stress,
    "incompressible plane stress": lambda law: fm.materials.plane_stress(law, incompressible=True),
}


def costs():
    calls = {
        (name, variant): linearisation(fm.Micromorphic(default_cell(), made(law)), 64)
        for name, law in LAWS.items()
        for variant, made in VARIANTS.items()
    }
    times = least_cpu(calls, rounds=5)
    first = next(iter(times.values()))
    return [[name, *(f"{times[name, v] / first:.1f}" for v in VARIANTS)] for name in LAWS]


def report():
    table(["law", *VARIANTS], job(costs), "laws")
