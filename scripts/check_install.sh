#!/usr/bin/env bash
# Installs the committed project outside the checkout, from a git URL and from a wheel, and runs both examples.
set -euo pipefail
unset PYTHONDONTWRITEBYTECODE NUMBA_CACHE_DIR
project="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv
git clone --quiet "$project" source
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./source
rm -rf source

# Both give the same files, so the examples run only once, and their kernels compile only once.
install() {
    venv/bin/pip install --quiet --no-compile "$1"
    grep -v direct_url.json venv/lib/*/site-packages/kratos_bsfilter-*.dist-info/RECORD | sort > "$2"
}
install "git+file://$project" from_git.txt
venv/bin/pip uninstall --quiet --yes kratos-bsfilter
install wheels/*.whl from_wheel.txt
diff from_git.txt from_wheel.txt

# Runs an example, and fails unless it says so many times that it compiles.
run() {
    venv/bin/kratos-bsfilter example "$1" case > /dev/null
    venv/bin/kratos-bsfilter run case/optimization_parameters.json --max-iterations 2 > said.txt
    grep "2/2" said.txt
    test -s case/Optimization_Results/report.html
    if [ "$(grep -c Compiling said.txt)" != "$2" ]; then
        cat said.txt && echo "\"Compiling\" should be there $2 times." >&2 && exit 1
    fi
    rm -r case
}
venv/bin/python -c "import KratosMultiphysics.BSFilterApplication.processes.beta_scaling_process" > /dev/null
run half_cylinder 1
run half_cylinder 0
run connector 1 # The bulk filter has kernels of its own.
echo "A git URL installs what the wheel does, and both examples run."
