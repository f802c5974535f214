# Sourced by the other scripts: installs the project into .venv, with the extras in $1, and activates it.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
wanted="$(cat pyproject.toml setup.py | cksum) $PWD"
stamp=".venv/installed-${1:-plain}"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing into .venv ..."
    .venv/bin/python -m pip install --quiet --editable ".${1:+[$1]}"
    echo "$wanted" > "$stamp"
fi
unset PYTHONDONTWRITEBYTECODE # Each new process would compile all that it imports.
export PATH="$PWD/.venv/bin:$PATH"
