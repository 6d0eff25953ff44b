#!/usr/bin/env bash
# Checks the CUDA kernels: compiled by NVIDIA's compiler, run in emulation, and run on a GPU if
# there is one. Needs a built addon, x86-64 Linux and Python, and Debian and root if GCC or make is
# missing. With --write-ptx it only formats the kernels and compiles them again.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${XDG_CACHE_HOME:-$HOME/.cache}/nearlist/cuda-venv
emulators=$PWD/rust-kernels/target/cuda-emulator
kernels=rust-kernels/cuda/kernels
sources=("$kernels"/*.cu* tests/cuda/emulator/*.{h,cpp})

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

if ! command -v g++ >/dev/null || ! command -v make >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=300 g++ make
fi
[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check -r tests/cuda/requirements.txt

if [ "${1:-}" = --write-ptx ]; then
  "$venv/bin/clang-format" -i "${sources[@]}"
  exec "$venv/bin/python" scripts/compile-cuda.py --write
fi

step "NVIDIA's compiler"
"$venv/bin/clang-format" --dry-run -Werror "${sources[@]}"
"$venv/bin/python" scripts/compile-cuda.py

step 'Building the emulator and the kernel tests'
make --silent --jobs 3 -C tests/cuda/emulator OUT="$emulators" \
  CUDA_INCLUDE="$(echo "$venv"/lib/python*/site-packages/nvidia/cuda_runtime/include)"
kernel_tests=$(cargo test --manifest-path rust-kernels/Cargo.toml -p nearlist-cuda --quiet \
  --features device-tests --test kernels --no-run --message-format json-render-diagnostics |
  sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')

# The emulator is found as a driver would be. A sanitizer's library has to be loaded before it.
plain() { LD_LIBRARY_PATH=$emulators/plain "$@"; }
address() {
  LD_LIBRARY_PATH=$emulators/address ASAN_OPTIONS=detect_leaks=0 \
    LD_PRELOAD=$(g++ -print-file-name=libasan.so) "$@"
}
# It cannot see the locks of code that was built without it, so it is kept from watching that code's
# calls of the C library. It also needs addresses that are not randomized.
thread() {
  setarch -R env LD_LIBRARY_PATH="$emulators/thread" \
    TSAN_OPTIONS='halt_on_error=1 ignore_interceptors_accesses=1 report_thread_leaks=0' \
    LD_PRELOAD="$(g++ -print-file-name=libtsan.so)" "$@"
}
api_tests() { node_modules/.bin/ava --config tests/cuda/ava.config.js "$@"; }

step 'The public API, and devices that fail'
plain api_tests

for sanitizer in address thread; do
  step "Under the $sanitizer sanitizer"
  # A device this small makes the launch code work in tiles.
  EMULATED_CUDA_MEMORY=2000000 $sanitizer "$kernel_tests" --quiet
  $sanitizer node tests/cuda/sanitized.js norms
done

step 'Without any one barrier, the thread sanitizer must report a race'
barriers=$(cd "$kernels" && grep -n __syncthreads ./*.cuh | cut -c 3- | cut -d : -f 1,2)
for barrier in $barriers; do
  case $barrier in
  scan.cuh:* | selection.cuh:*) wanted=scan::a_table_larger ;;
  *) wanted=${barrier%.cuh:*}:: ;;
  esac
  if report=$(EMULATED_CUDA_DROP_BARRIER=$barrier thread "$kernel_tests" "$wanted" 2>&1) ||
    ! grep -q 'ThreadSanitizer: data race' <<<"$report"; then
    echo "$report"
    echo "Nothing noticed that the barrier at $barrier was gone."
    exit 1
  fi
  echo "$barrier: reported"
done

if nvidia-smi --list-gpus 2>/dev/null | grep -q '^GPU'; then
  step 'On the GPU'
  "$kernel_tests" --quiet
  api_tests tests/cuda/search.cuda.js
  node tests/cuda/benchmark.js
else
  step 'There is no GPU, so nothing ran on one. The benchmark is only tried, in emulation'
  plain node tests/cuda/benchmark.js 8000 16 128 >/dev/null
fi
step 'Passed'
