# PETSc, SLEPc, MPI and compilers prebuilt by conda-forge. See common.sh.
environment=$scripts/../environment.yml
steps=(packages tools firedrake finish)

recipe() { sed -e 's/ *#.*//' -e '/^$/d' "$environment"; }

check() {
  local name
  [ "$(uname)" = Linux ] || unavailable "No prebuilt stack: it is for Linux."
  for name in micromamba mamba conda; do
    manager=$(command -v $name) && return
  done
  [ -e "$stack/stamps/packages" ] || unavailable "No prebuilt stack: none of micromamba, mamba and conda is on the PATH."
}

plan() {
  echo "Setting up Firedrake on a prebuilt PETSc. This happens once, takes about 4 minutes and needs 4 GB of disk."
  echo "  From conda-forge${manager:+, by $manager}: PETSc and SLEPc $PETSC, Open MPI and compilers (environment.yml)"
}

configure() {
  local script
  export CONDA_PREFIX=$prefix
  set +u # the packages' scripts read variables that may be unset
  for script in "$prefix"/etc/conda/activate.d/*.sh; do
    [ ! -e "$script" ] || source "$script"
  done
  set -u
}

step_packages() {
  rm -rf "$prefix" # what an interrupted attempt left; its downloads are kept by the package manager
  CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true CONDA_CHANNEL_PRIORITY=strict \
    "$manager" env create --prefix "$prefix" --file "$environment" || exit "$UNAVAILABLE"
  mkdir -p "$prefix/etc/conda/activate.d"
  cat >"$prefix/etc/conda/activate.d/xg-firedrake.sh" <<'SCRIPT'
# PyOP2 knows a compiler by the first word of "mpicc --version", and fails on conda's long names.
export OMPI_CC=gcc OMPI_CXX=g++
SCRIPT
}

build_h5py() { HDF5_DIR=$prefix parallel_h5py; }
