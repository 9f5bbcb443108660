"""The run in `stored/design4`: a graded strip of a design, in format 4."""

import fenics_micromorph as fm


def model(turning=None):
    def family(diameter, c1):
        rubber = fm.materials.bertoldi(c1=c1, c2=0.3, bulk=55.0)
        return fm.Micromorphic(fm.square_cell(10, diameter, mesh_size=2.5), rubber, turning=turning)

    design = fm.Design(family, diameter=(8.2, 9.0), c1=(0.4, 0.7))
    return design(diameter=lambda X: 8.5 + X[1] / 400, c1=0.5)


def solve(strains, turning=None, **options):
    return fm.solve(model(turning), fm.strip(80, mesh=4), fm.compression(strains), 1, **options)
