#!/usr/bin/env bash
# Installs PETSc from Debian's packages, and runs the distributed filter on this machine.
#   scripts/distributed.sh [example [RANKS] | test | benchmark | run RANKS SCRIPT...]
set -euo pipefail
cd "$(dirname "$0")/.."

if ! dpkg --status python3-petsc4py python3-mpi4py openmpi-bin python3-venv &> /dev/null; then
    echo "Installing PETSc and Open MPI ..."
    scripts/install_packages.sh python3-petsc4py python3-mpi4py openmpi-bin python3-venv
fi
PETSC_DIR="$(ls -d /usr/lib/petscdir/petsc*/*-real | tail -n 1)"
export PETSC_DIR OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
unset PYTHONDONTWRITEBYTECODE

# Debian's petsc4py fits only Debian's Python and major version of NumPy, and this filter needs no Kratos.
venv=.venv-petsc
wanted="$(cat pyproject.toml setup.py | cksum) $PWD"
if [ "$(cat "$venv/installed" 2> /dev/null)" != "$wanted" ]; then
    echo "Installing into $venv ..."
    /usr/bin/python3 -m venv --system-site-packages "$venv"
    major="$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__[0])')"
    "$venv/bin/pip" install --quiet "numpy>=1.26,==$major.*" "scipy>=1.14.1" "numba>=0.61" "pyamg>=5.2" threadpoolctl pytest
    "$venv/bin/pip" install --quiet --no-deps --editable .
    echo "$wanted" > "$venv/installed"
fi

on() {
    local flags=(--oversubscribe --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo)
    [ "$(id -u)" != 0 ] || flags+=(--allow-run-as-root)
    mpirun "${flags[@]}" -n "$1" "$venv/bin/python" "${@:2}"
}

case "${1:-example}" in
    example) on "${2:-2}" -m kratos_bsfilter.examples.partitioned ;;
    run) on "${@:2}" ;;
    benchmark) "$venv/bin/python" benchmarks/distributed.py "${@:2}" ;;
    test)
        for ranks in 1 2 3 5; do
            # The time limit turns a hang into a failure.
            MPIEXEC_TIMEOUT=900 on "$ranks" -m pytest --quiet -x -p no:cacheprovider --confcutdir tests/distributed \
                tests/distributed "${@:2}"
        done
        ;;
    *) echo "Unknown command: $1. Choose example, test, benchmark or run." >&2 && exit 2 ;;
esac
