#!/bin/sh
# Installs the last commit from a clone, deletes the clone, and runs the demo.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone -q "file://$(git rev-parse --show-toplevel)" "$work/clone"
(cd "$work/clone" && GOBIN=$work go install ./cmd/mpte)
rm -rf "$work/clone"
cd "$work"
./mpte version
./mpte demo
