#!/usr/bin/env bash
# Installs what is needed and runs an example: scripts/example.sh [connector|half_cylinder|duct] [options of run]
set -euo pipefail
source "$(dirname "$0")/setup.sh" ""
name="${1:-connector}"
[ -d "example_run/$name" ] || kratos-bsfilter example "$name" "example_run/$name" --algorithm quasi_newton > /dev/null
exec kratos-bsfilter run "example_run/$name/optimization_parameters.json" "${@:2}"
