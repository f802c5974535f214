#!/usr/bin/env bash
# Installs what is needed and runs the tests. Arguments go to pytest; "-m slow" selects the long runs.
set -euo pipefail
source "$(dirname "$0")/setup.sh" test
OMP_NUM_THREADS=1 exec pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
