#!/usr/bin/env bash
# Runs the kernel tests on the NEON back end, under qemu-user. Needs cargo and x86-64 Debian
# bookworm, and root if a package is missing. Arguments go to the test program.
#
# A Rust standard library works only with the compiler that built it, so Debian's arm64 library and
# Debian's compiler are both unpacked into a cache. The system's own Rust is left as it is.
set -euo pipefail
cd "$(dirname "$0")/../rust-kernels"

cache=${XDG_CACHE_HOME:-$HOME/.cache}/nearlist/neon
toolchain=$cache/toolchain
packages=(qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross libedit2 libxml2 libz3-4)

if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=300 \
    --no-install-recommends "${packages[@]}"
fi

if [ ! -d "$toolchain" ]; then
  download=$cache/download
  rm -rf "$download"
  mkdir -p "$download/lists/partial"
  # Private package lists, so that the system does not gain an architecture.
  apt=(-o "Dir::State::Lists=$download/lists" -o "Dir::Cache=$download"
    -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 -o "APT::Sandbox::User=$(id -un)")
  dependency() { apt-cache "${apt[@]}" depends "$1" | awk -v name="$2" '$2 ~ name && !seen++ { print $2 }'; }
  apt-get "${apt[@]}" update -qq
  runtime=$(dependency libstd-rust-web-dev '^libstd-rust-web-[0-9]')
  llvm=$(dependency "$runtime" '^libllvm')
  (cd "$download" && apt-get "${apt[@]}" download -qq \
    rustc-web "$runtime" "$llvm" libstd-rust-web-dev libstd-rust-web-dev:arm64)
  for package in "$download"/*.deb; do dpkg -x "$package" "$download/unpacked"; done
  mv "$download/unpacked" "$toolchain"
  rm -rf "$download"
fi

export LD_LIBRARY_PATH=$toolchain/usr/lib/x86_64-linux-gnu:$toolchain/usr/lib
export RUSTC=$toolchain/usr/bin/rustc
export RUSTFLAGS="--sysroot $toolchain/usr"
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}/neon
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
export NEARLIST_EXPECTED_BACKEND=neon
"$RUSTC" --version
cargo test -p nearlist-simd --test kernels --target aarch64-unknown-linux-gnu -- "$@"
