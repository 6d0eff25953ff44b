# Builds the addon for each platform, puts them all in one tarball, tries that on each, and
# publishes it if a version was tagged.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

jobs:
  build:
    strategy:
      matrix:
        # The oldest of each, because an addon needs the C library that it was built with, or a later one.
        os: &platforms [ubuntu-22.04, ubuntu-22.04-arm, macos-15-intel, macos-14, windows-2022]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup update stable
      - run: npm test
      - uses: actions/upload-artifact@v4
        with:
          name: addon-${{ matrix.os }}
          path: dist/rust-kernels/*.node
          if-no-files-found: error

  pack:
    needs: build
    runs-on: ubuntu-22.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup update stable && npm run build
      - uses: actions/download-artifact@v4
        with:
          pattern: addon-*
          merge-multiple: true
          path: dist/rust-kernels
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: nearlist-*.tgz

  try:
    needs: pack
    strategy:
      matrix:
        os: *platforms
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: npm ci --ignore-scripts && scripts/test-package.sh nearlist-*.tgz
        shell: bash

  publish:
    if: startsWith(github.ref, 'refs/tags/')
    needs: try
    runs-on: ubuntu-22.04
    permissions:
      id-token: write
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      # npm must know this workflow as the package's trusted publisher.
      - run: npm publish ./nearlist-*.tgz
