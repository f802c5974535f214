#!/usr/bin/env bash
# Installs the committed project outside the checkout, from a wheel and from a git URL, and runs both examples.
set -euo pipefail
project="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv
git clone --quiet "$project" source
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./source
rm -rf source

for origin in wheels/*.whl "git+file://$project"; do
    venv/bin/pip install --quiet "$origin"
    venv/bin/python -c "import KratosMultiphysics.BSFilterApplication.processes.beta_scaling_process" > /dev/null
    for name in half_cylinder connector; do
        venv/bin/kratos-bsfilter example "$name" "$name" > /dev/null
        venv/bin/kratos-bsfilter run "$name/optimization_parameters.json" --max-iterations 2 | grep "2/2"
        test -s "$name/Optimization_Results/report.html"
        rm -r "$name"
    done
    venv/bin/pip uninstall --quiet --yes kratos-bsfilter
done
echo "Both examples run from a wheel and from a git URL."
