#!/usr/bin/env bash
# Run a quick part of the tests against other versions than those of constraints.txt, in an environment of their own.
#
# usage: try_versions.sh lowest [PYTHON]        the lowest that pyproject.toml allows, of every dependency
#        try_versions.sh newest [PYTHON]        the newest, on the newest python3.N that is on PATH
#        try_versions.sh ray==VERSION [PYTHON]  that Ray, and the rest as they come
#
# Needs root and iproute2: the tests run with no network but loopback, since an untried Ray may call outside.
# OFFLINE may name another command that runs its arguments so.
set -euo pipefail
[ $# -ge 1 ] || { sed -n '2,9s/^# \?//p' "$0" >&2; exit 2; }
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python=python3
case $1 in
    lowest) sed -n '/^dependencies/,/^]/s/^ *"\([a-z-]*\)\(\[.*\]\)\?>=\([0-9.]*\).*/\1==\3/p' pyproject.toml ;;
    newest) python=$(compgen -c python3. | grep -E '^python3\.[0-9]+$' | sort -uV | tail -n 1) ;;
    *) echo "$1" ;;
esac >"$scratch/pins"
"${2:-$python}" -m venv "$scratch/venv"
git clone --quiet . "$scratch/source"
"$scratch/venv/bin/pip" install --quiet --prefer-binary -c "$scratch/pins" -e "$scratch/source" \
    pytest pytest-xdist pandas polars pyyaml
"$scratch/venv/bin/python" --version
"$scratch/venv/bin/pip" freeze | grep -iE '^(ray|numpy|scipy|highspy|pyarrow|typer|numba)=='

cd "$scratch/source"
offline() { unshare --net sh -c 'ip link set lo up && exec "$@"' offline "$@"; }
"${OFFLINE:-offline}" "$scratch/venv/bin/pytest" -q --tb=short \
    tests/api/test_{solve,orders,batch}.py tests/cli tests/data/test_{frames,text_files}.py tests/engines/test_{highs,interior_point}.py \
    tests/runtime/test_{local_ray,jobs}.py
