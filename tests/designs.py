"""Small families, and central differences of whole runs."""

import functools

import numpy as np

import fenics_micromorph as fm

BOUNDS = {"diameter": (8.0, 9.2), "c1": (0.4, 0.7)}
VALUES = {"diameter": 8.5, "c1": 0.52}
SQUEEZE = fm.uniform(H22=-1, P11=0, path=0.08)
BLOCK = fm.rectangle(60, 60, divisions=(2, 2))


def rubber(c1=0.55):
    return fm.materials.bertoldi(c1=c1, c2=0.3, bulk=55.0)


def family(diameter, c1, kind=fm.Micromorphic, mesh_size=2.5, **options):
    return kind(fm.square_cell(10, diameter, mesh_size=mesh_size), rubber(c1), **options)


@functools.cache
def design(**options):
    return fm.Design(functools.partial(family, **options), **BOUNDS)


def sloping(X):
    return 8.4 + 0.005 * X[0] + 0.004 * X[1]


def _array(value):
    return np.array(list(value.values()) if isinstance(value, dict) else value)


def misses(design, values, job, names, step=3e-4):
    """By value and array, the largest gap between derivative and difference, over the latter.

    A graded value is changed by a function that has no symmetry.
    """

    def bump(X):
        return 1 + np.sin(X[1] / 17 + 0.3)

    def changed(key, h):
        x = values[key]
        return values | {key: (lambda X: x(X) + h * bump(X)) if callable(x) else x + h}

    result, found = fm.solve(design(**values), *job), {}
    derivatives = {name: result.derivative(name) for name in names}
    for key in values:
        ahead, behind = (fm.solve(design(**changed(key, h)), *job) for h in (step, -step))
        for name in names:
            difference = (_array(getattr(ahead, name)) - _array(getattr(behind, name))) / (2 * step)
            own = _array(derivatives[name][key])
            own = own @ bump(result.gauss_points.T) if callable(values[key]) else own
            assert np.abs(difference).max() > 0, (key, name)
            found[key, name] = np.abs(own - difference).max() / np.abs(difference).max()
    return found
