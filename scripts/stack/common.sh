# What scripts/run and build.sh both know of a stack. Source it as: source common.sh WAY, where WAY is conda or apt.
#
# WAY.sh defines what differs between the two ways:
#   recipe     prints all that decides whether an earlier stack is still the right one
#   check      stops the build, before anything is written, if the system will not do
#   plan       says what will be installed
#   steps      the names of its steps, each a function step_NAME
#   configure  exports the variables that its environment needs
way=$1
scripts=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
FIREDRAKE=2026.10.0
PETSC=3.26.0 # this Firedrake pins petsc4py and slepc4py to exactly this version, and so does environment.yml
UNAVAILABLE=69 # the exit status of a build that cannot get its packages, after which another way may be tried

source "$scripts/stack/$way.sh"

# A changed recipe gets a new folder, so that no clone rebuilds the stack that another one is using.
stacks=${XG_STACK:-${XDG_CACHE_HOME:-$HOME/.cache}/xg-firedrake}
[[ $stacks = /* ]] || stacks=$PWD/$stacks
stack=$stacks/$way-$FIREDRAKE-$({ uname -sm; echo "$PETSC"; recipe; } | cksum | cut -d' ' -f1)
prefix=$stack/env

# Put the stack in front of any other Python, PETSc or MPI that the user has loaded.
activate() {
  unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONHOME VIRTUAL_ENV
  export PATH=$prefix/bin:$PATH PYTHONNOUSERSITE=1
  configure
}

is_finished() { [ -e "$stack/stamps/finish" ]; }

# An upgrade of the system, or a move of the folder, can break a finished stack. This check does not start MPI.
libraries_load() (
  activate
  "$prefix/bin/python" - 2>/dev/null <<'PYTHON'
import importlib.util, petsc4py.lib, slepc4py.lib
petsc4py.lib.ImportPETSc()
slepc4py.lib.ImportSLEPc()
assert importlib.util.find_spec("firedrake")
PYTHON
)
