import functools

import pytest

import fenics_micromorph as fm

SIZE = 9.97


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The folder of a small buckled run, by its name."""
    cell = fm.square_cell(SIZE, 8.67, mesh_size=SIZE / 4)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    block = functools.partial(fm.rectangle, 4 * SIZE, 5 * SIZE, divisions=(2, 2))
    strip = fm.strip(8 * SIZE)
    jobs = {
        "strip": (fm.Micromorphic, strip),
        "triangles": (functools.partial(fm.Micromorphic, turning=True), block()),
        "quadrilaterals": (fm.ClosedForm, block(element="quadrilateral")),
        "first-order": (fm.FirstOrder, fm.strip(4 * SIZE, mesh=2)),
        "dns": (fm.DNS, strip),
        "ensemble": (functools.partial(fm.Ensemble, shifts=2), fm.strip(4 * SIZE)),
    }

    @functools.cache
    def run(name):
        (method, specimen), out = jobs[name], tmp_path_factory.mktemp(name)
        fm.solve(method(cell, rubber), specimen, fm.compression([0.06, 0.01]), [2, 1], out=out)
        return out

    return run
