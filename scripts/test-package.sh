#!/usr/bin/env bash
# Installs the package in empty folders, and uses the library, its types and the command there: from
# the tarball with no Rust, with and without install scripts, and from the last commit by a git URL.
# Given a tarball, it tries only that.
set -euo pipefail
tarball=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT

# These hide the real tools, and fail if they are called.
mkdir "$work/no-rust"
for tool in cargo rustc; do
  printf '#!/bin/sh\necho "%s was called" >&2\nexit 1\n' $tool >"$work/no-rust/$tool"
  chmod +x "$work/no-rust/$tool"
done

try() {
  echo "Installing $*"
  cd "$(mktemp -d "$work/project-XXXX")"
  cp "$root"/tests/package/* .
  echo '{ "private": true }' >package.json
  npm install --no-audit --no-fund --loglevel=error "$@"
  node "$root/node_modules/typescript/bin/tsc" --strict --module nodenext --target es2022 \
    imports.mts requires.cts
  for file in full-pandas.parquet full.h5 full.npz full-german.csv; do
    npx --no-install nearlist import db docs "$root/tests/fixtures/produced/$file" >/dev/null 2>&1
  done
  npx --no-install nearlist export db docs docs.parquet
  npx --no-install nearlist search db docs --id doc-10 --k 1 --json | grep '"id":"doc-10"'

  node node_modules/nearlist/dist/api/cli/main.js serve db --port 0 --log-level warn >address &
  server=$!
  until [ -s address ]; do kill -0 "$server" && sleep 0.1 || exit 1; done
  node imports.mjs "$(sed 's/.* //' address)"
  node requires.cjs
  kill "$server"
  wait "$server" || true
  server=
}

packed=${tarball:-$work/$(npm pack --silent --pack-destination "$work")}
PATH=$work/no-rust:$PATH try "$packed"
PATH=$work/no-rust:$PATH try "$packed" --ignore-scripts
if [ -z "$tarball" ]; then
  # The crates that have been compiled already are reused.
  CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/rust-kernels/target} try "git+file://$root"
fi
