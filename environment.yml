# The prebuilt part of the stack. scripts/run creates it, and adds Firedrake from PyPI.
name: xg-firedrake
channels:
  - conda-forge
dependencies:
  - python=3.12
  # This PETSc has MUMPS, hypre, SuiteSparse, METIS and PT-Scotch. Firedrake pins its exact version.
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - slepc4py=3.26.0
  - openmpi
  - mpi4py
  # Firedrake compiles every form when it is first used. libsupermesh, which it needs, is in Fortran.
  # GCC 15 miscompiles some of its kernels, which then give wrong numbers without an error.
  - gcc=14
  - gxx=14
  - gfortran=14
  - cmake
  - ninja
  - pkg-config
  - numpy>=2.1,<3
  - scipy
  - matplotlib-base
  - pip
