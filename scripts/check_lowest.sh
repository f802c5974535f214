#!/usr/bin/env bash
# Runs a quick part of the tests with the lowest versions that pyproject.toml allows. Arguments replace that part.
set -euo pipefail
source "$(dirname "$0")/setup.sh" test
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT

python scripts/lowest_versions.py > "$scratch/lowest.txt"
export PYENV_VERSION="$(python scripts/lowest_versions.py --python)"
if ! "python$PYENV_VERSION" -m venv "$scratch/venv" 2> /dev/null; then
    echo "Python $PYENV_VERSION is not installed, so $(python --version) stands in."
    python -m venv --clear "$scratch/venv"
fi

# A copy keeps the build's and Numba's files out of the checkout.
mkdir "$scratch/source"
git ls-files -z --cached --others --exclude-standard |
    tar --create --null --files-from - --ignore-failed-read | tar --extract --directory "$scratch/source"
cd "$scratch/source"
# As a variable, the constraints also reach the environment in which pip builds the project.
PIP_CONSTRAINT="$scratch/lowest.txt" ../venv/bin/pip install --quiet --no-compile --editable ".[test]"

# Every dependency is used: the kernels, all solvers, the responses, forks, both hosts, the command, MMG, and a study.
[ $# -gt 0 ] || set -- \
    tests/test_{operators,solvers,solver_parts,design_faces,narrow_kernels,forks,processes}.py \
    tests/test_{optimization_application,command,results_folder,fresh_mesh,optimize,stiffness_solver,gradients}.py \
    tests/test_studies.py::test_green_is_the_kernel_nearest_to_helmholtz
OMP_NUM_THREADS=1 ../venv/bin/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
