#!/usr/bin/env bash
# Build a stack of Firedrake, PETSc and SLEPc: build.sh conda|apt. scripts/run calls this when it finds none.
# A finished step leaves a stamp, so running this again after an interruption resumes the build.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/common.sh" "${1:?usage: build.sh conda|apt}"
log=$stack/build.log

unavailable() {
  printf '%s\n' "$@" >&2
  exit "$UNAVAILABLE"
}

pip() { "$prefix/bin/python" -m pip "$@"; }

# pip's wheel cache does not know the options and libraries of a build, so these bypass it.
compile() { pip install --verbose --no-build-isolation --no-cache-dir "$@"; }

# No prebuilt h5py has both MPI and the HDF5 of our PETSc.
parallel_h5py() { CC=mpicc CFLAGS="-O1 -g0" HDF5_MPI=ON compile --no-deps --no-binary h5py h5py; }

build_firedrake() {
  pip install --no-cache-dir petsctools libsupermesh firedrake-rtree rtree
  CC=mpicc CXX=mpicxx compile --no-deps "firedrake==$FIREDRAKE"
}

step_tools() { pip install wheel "setuptools>=77.0.3" cython numpy pkgconfig pybind11 mpi4py; }

# Each takes one core. As a pipeline they run side by side, and both stay in the foreground, where Ctrl-C reaches them.
step_firedrake() { build_h5py >&2 | build_firedrake; }

step_finish() {
  pip install "firedrake==$FIREDRAKE" # its remaining dependencies, some of which need build isolation
  "$prefix/bin/python" - <<'PYTHON'
import firedrake, h5py, slepc4py.SLEPc
for package in ("mumps", "hypre"):
    assert firedrake.PETSc.Sys.hasExternalPackage(package), f"PETSc has no {package}"
assert h5py.get_config().mpi, "h5py has no MPI"
PYTHON
}

# Print a dot every ten seconds while this script lives.
dots() { while sleep 10 >/dev/null && kill -0 $$ 2>/dev/null; do printf .; done; }

report() {
  local status=$?
  [ -z "${ticker:-}" ] || kill "$ticker" 2>/dev/null || true
  is_finished && return
  { echo; tail -n 20 "$log"; echo "The build stopped. The whole log is $log; the same command resumes."; } >&4
  exit $((status == 0 ? 1 : status))
}

if [[ $stack = *[[:space:]]* ]]; then
  echo "Compilers cannot be given the folder '$stack', which has a space; set XG_STACK to another." >&2
  exit 1
fi
check
mkdir -p "$stack"
exec 9>"$stack/lock"
if command -v flock >/dev/null; then
  flock --nonblock 9 || { echo "Another build is running in $stack; waiting for it."; flock 9; }
fi

if is_finished; then
  libraries_load && exit 0
  echo "The stack in $stack no longer loads its libraries, so it is built again."
  rm -rf "$stack/stamps" "$stack/cache" "$prefix"
  check
fi
mkdir -p "$stack/stamps"

plan
cat <<PLAN
  From PyPI: Firedrake $FIREDRAKE, parallel h5py and their dependencies
  Into: $stack (shared by all clones; XG_STACK chooses another place)
  Log:  $log
You can interrupt at any time: the same command resumes.
PLAN

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset PYTHONPATH MAKEFLAGS MAKELEVEL OMP_NUM_THREADS # nproc would count one core with OMP_NUM_THREADS=1
exec 4>&2
trap report EXIT
trap 'exit 130' INT # an interrupted download must not pass for packages that cannot be had

for i in "${!steps[@]}"; do
  name=${steps[i]}
  printf '[%d/%d] %s ' $((i + 1)) ${#steps[@]} "$name"
  if [ ! -e "$stack/stamps/$name" ]; then
    dots 9>&- 4>&- 2>/dev/null &
    ticker=$!
    (
      [ "$name" = packages ] || activate
      "step_$name"
    ) >>"$log" 2>&1 9>&- 4>&-
    kill "$ticker"
    ticker=
    touch "$stack/stamps/$name"
  fi
  printf ' done (%d:%02d)\n' $((SECONDS / 60)) $((SECONDS % 60))
done
