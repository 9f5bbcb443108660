# Afterwards, add the project without its PyPI stack: pip install --no-deps .
name: micromorph
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=*real*  # conda-forge builds it with MUMPS
  - petsc4py
  - slepc4py
  - c-compiler
  - cffi
  - ezdxf
  - h5py
  - matplotlib-base
  - meshio>=5.3
  - numpy>=2
  - pillow
  - pip
  - pydantic>=2.7
  - python-gmsh>=4.13
  - pyvista
  - scipy
  - threadpoolctl
  - tqdm
  - pip:
      - manifold3d
