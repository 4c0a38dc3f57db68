#!/bin/sh
# Builds app.wasm. The first run installs componentize-py into .venv.
set -eu

if [ ! -x .venv/bin/componentize-py ]; then
  python3 -m venv .venv
  .venv/bin/pip install --quiet --disable-pip-version-check 'componentize-py==0.25.*'
fi
.venv/bin/componentize-py --wit-path wit --world notes componentize app --output app.wasm
