#!/bin/sh
# Install Kalmesh from a wheel, an sdist and a git URL, and run an example from an empty folder each time.
set -eu
python=${1:?usage: installation.sh PYTHON_WITH_BUILD}
top=$(pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$top" "$scratch/source"
"$python" -m build --outdir "$scratch/dist" "$scratch/source" >"$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
"$python" -m venv "$scratch/venv"
mkdir "$scratch/empty" && cd "$scratch/empty"
for source in "$scratch"/dist/*.whl "$scratch"/dist/*.tar.gz "git+file://$scratch/source"; do
    "$scratch/venv/bin/pip" install --quiet --disable-pip-version-check "$source"
    "$scratch/venv/bin/kalmesh" --version | grep '(compiled'
    "$scratch/venv/bin/kalmesh" run nyc-pressure | grep -e -2531.696948
    "$scratch/venv/bin/pip" uninstall --quiet --yes kalmesh
done
echo "The wheel, the sdist and the git URL all install and run."
