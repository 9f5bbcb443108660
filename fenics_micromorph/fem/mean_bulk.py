"""The excess bulk energy on the elements' mean J, in three dimensions.

There the Taylor series of `element_means` is far too long to compile, and is not exact on a
hexahedron. So the means are assembled first, and forms see their energy linearised in J. That gives
its value and its gradient. Its Hessian lacks only the term Gᵀ G, with a row of G for each element.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from dolfinx.fem import petsc as fem_petsc

from fenics_micromorph.aliases import Expr
from fenics_micromorph.fem.jit import compile_form, with_constants
from fenics_micromorph.fem.law import Law


class MeanBulk:
    """The mean J of each element of this rank.

    Args:
        parts: Each law, with the measure of its elements.
        F: The deformation gradient.
        mesh: Its mesh.

    Attributes:
        energy: The excess bulk energy. Call `update` before assembling it or its derivatives.
    """

    def __init__(
        self, parts: list[tuple[Law, ufl.Measure]], F: Expr, mesh: dolfinx_mesh.Mesh
    ) -> None:
        space = fem.functionspace(mesh, ("DG", 0))
        self._means, each = fem.Function(space), ufl.TestFunction(space)
        J = ufl.variable(self._means)
        self.energy = self._growth = self._volume = self._curvature = 0
        for law, dx in parts:
            self._growth += (ufl.det(F) - 1) * each * dx
            self._volume += each * dx
            if law.excess_bulk:
                density = with_constants(law.on_mean(J), mesh)
                pressure = ufl.diff(density, J)
                self.energy += (density + pressure * (ufl.det(F) - J)) * dx
                self._curvature += ufl.diff(pressure, J) * each * dx

    @cached_property
    def _compiled(self) -> list[fem.Form]:
        return list(map(compile_form, (self._growth, self._volume, self._curvature)))

    def update(self) -> None:
        """Take the means at the present F."""
        growth, volume = (fem.assemble_vector(form).array for form in self._compiled[:2])
        self._means.x.array[:] = 1 + growth / volume
        self._scales = np.sqrt(fem.assemble_vector(self._compiled[2]).array) / volume

    def rows(
        self, variable: fem.Function, space: fem.FunctionSpace
    ) -> Callable[[], scipy.sparse.csr_matrix]:
        """What assembles G, for changes of a variable in a space, after an `update`."""
        form = compile_form(ufl.derivative(self._growth, variable, ufl.TrialFunction(space)))
        matrix = fem_petsc.create_matrix(form)

        def assembled() -> scipy.sparse.csr_matrix:
            matrix.zeroEntries()
            fem_petsc.assemble_matrix(matrix, form)
            matrix.assemble()
            slopes = scipy.sparse.csr_matrix(matrix.getValuesCSR()[::-1], matrix.getSize())
            return scipy.sparse.diags(self._scales) @ slopes

        return assembled
