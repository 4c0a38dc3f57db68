#!/bin/sh
# Builds app.wasm. The first run installs componentize-js into node_modules.
set -eu

[ -x node_modules/.bin/componentize-js ] || npm install --silent --no-audit --no-fund --no-package-lock
node_modules/.bin/componentize-js app.js --wit wit --world-name counter --disable http fetch-event --out app.wasm
