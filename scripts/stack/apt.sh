# PETSc and SLEPc compiled from PyPI's sources, on the system's libraries. See common.sh.
steps=(packages tools hypre petsc petsc4py slepc firedrake finish)

debs=(python3-dev python3-venv build-essential gfortran pkg-config cmake ninja-build git ca-certificates
      openmpi-bin libopenmpi-dev libopenblas-dev libscalapack-openmpi-dev libmumps-ptscotch-dev
      libptscotch-dev libhdf5-openmpi-dev libmetis-dev libsuitesparse-dev zlib1g-dev)

# The least versions are those of Debian 12, the oldest system on which this was run.
least=(python3-dev=3.11 libopenmpi-dev=4.1 libmumps-ptscotch-dev=5.5 libptscotch-dev=7.0 libhdf5-openmpi-dev=1.10
       libsuitesparse-dev=5.12 cmake=3.25)

# This PETSc does not compile with the hypre 2.26 of Debian 12, so that of Debian 13 is built from its source.
HYPRE=2.32.0
HYPRE_SHA256=2277b6f01de4a7d0b01cfe12615255d9640eaa02268565a7ce1a769beab25fa1

# PREFIX stands for the environment, and MULTIARCH for the system's name, which is known once gcc is installed.
petsc_options=(
  --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-fortran-bindings=0 --with-x=0
  --with-blaslapack-lib=-lopenblas --with-zlib
  --with-scalapack-lib=-lscalapack-openmpi
  --with-ptscotch-include=/usr/include/scotch "--with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]"
  --with-mumps-include=/usr/include
  "--with-mumps-lib=[-ldmumps_ptscotch,-lsmumps_ptscotch,-lzmumps_ptscotch,-lcmumps_ptscotch,-lmumps_common_ptscotch,-lpord_ptscotch]"
  --with-hypre-include=PREFIX/hypre/include --with-hypre-lib=PREFIX/hypre/lib/libHYPRE.a
  --with-metis-include=/usr/include --with-metis-lib=-lmetis
  --with-hdf5-include=/usr/include/hdf5/openmpi "--with-hdf5-lib=[-L/usr/lib/MULTIARCH/hdf5/openmpi,-lhdf5_hl,-lhdf5]"
  --with-suitesparse-include=/usr/include/suitesparse
  "--with-suitesparse-lib=[-lspqr,-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd,-lsuitesparseconfig]"
)

recipe() {
  echo "${debs[*]} $HYPRE ${petsc_options[*]}"
  grep -s -E '^(ID|VERSION_ID)=' /etc/os-release || true
}

# Stop if apt offers an older version than the least. With "all", stop also if it does not know a package.
check_versions() {
  local entry offered faults=()
  for entry in "${least[@]}"; do
    offered=$(LC_ALL=C apt-cache policy "${entry%=*}" | sed -n 's/^ *Candidate: \([0-9]*:\)\?\([0-9].*\)/\2/p')
    if [ -z "$offered" ]; then
      [ "${1:-}" != all ] || faults+=("  ${entry%=*} is not offered; on Ubuntu it is in 'universe'")
    elif dpkg --compare-versions "$offered" lt "${entry#*=}"; then
      faults+=("  ${entry%=*} is $offered, and must be ${entry#*=} or later")
    fi
  done
  [ ${#faults[@]} = 0 ] || unavailable "No build from source: this system's packages will not do." "${faults[@]}"
}

check() {
  local deb
  command -v apt-get >/dev/null && command -v dpkg-query >/dev/null ||
    unavailable "No build from source: it needs a system with apt."
  check_versions
  missing=()
  for deb in "${debs[@]}"; do
    [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$deb" 2>/dev/null)" = installed ] || missing+=("$deb")
  done
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  [ ${#missing[@]} -gt 0 ] || return 0
  rm -f "$stack/stamps/packages" # they were removed since
  [ "$(id -u)" != 0 ] || return 0
  echo "The build from source needs root to install: ${missing[*]}"
  # This asks for the password now, while the output is still on the terminal.
  command -v sudo >/dev/null && sudo --validate ||
    unavailable "No build from source without root. An administrator can run: apt-get install ${missing[*]}"
  as_root=(sudo "${as_root[@]}")
}

plan() {
  echo "Building PETSc and Firedrake from source. This happens once, takes 10 to 25 minutes and needs 3 GB of disk."
  echo "  From apt: ${missing[*]:+${missing[*]}, and }the source of hypre $HYPRE"
  echo "  From PyPI: the sources of PETSc and SLEPc $PETSC"
}

configure() { export VIRTUAL_ENV=$prefix; }

step_packages() {
  if [ ${#missing[@]} -gt 0 ]; then
    "${as_root[@]}" dpkg --configure --pending # completes an interrupted installation
    "${as_root[@]}" apt-get update
    check_versions all
    "${as_root[@]}" apt-get install -y --no-install-recommends "${missing[@]}"
  fi
  /usr/bin/python3 -m venv "$prefix"
  pip install --upgrade pip patchelf
}

# The source lies beside the packages on apt's mirror. If that has none, it comes from hypre's makers.
step_hypre() {
  local package url work=$stack/hypre-source
  package=$(apt-get download --print-uris libhypre-dev | cut -d"'" -f2) || true
  rm -rf "$work"
  mkdir "$work"
  for url in "${package%/*}/hypre_$HYPRE.orig.tar.gz" "https://github.com/hypre-space/hypre/archive/v$HYPRE.tar.gz"; do
    /usr/lib/apt/apt-helper download-file "$url" "$work/hypre.tar.gz" "SHA256:$HYPRE_SHA256" && break
  done
  tar --extract --no-same-owner --strip-components=1 --directory "$work" --file "$work/hypre.tar.gz"
  (
    cd "$work/src"
    ./configure --prefix="$prefix/hypre" --disable-fortran CC=mpicc CXX=mpicxx CFLAGS="-O2 -fPIC" CXXFLAGS="-O2 -fPIC"
    make -j "$(nproc)" install
  )
  rm -rf "$work"
}

step_petsc() {
  local options=${petsc_options[*]}
  options=${options//MULTIARCH/$(gcc -print-multiarch)}
  options=${options//PREFIX/$prefix}
  PETSC_CONFIGURE_OPTIONS="$options --with-make-np=$(nproc)" compile "petsc==$PETSC"
}

step_petsc4py() { CFLAGS="-O1 -g0" compile "petsc4py==$PETSC"; }

step_slepc() {
  compile "slepc==$PETSC"
  CFLAGS="-O1 -g0" compile "slepc4py==$PETSC"
}

build_h5py() { HDF5_PKGCONFIG_NAME=hdf5-openmpi parallel_h5py; }
