// Defines what the kernels use of the CUDA language, and compiles them as C++.

#include <math.h>

#include <atomic>
#include <bit>

#include "emulator.h"

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define __syncthreads() emulator::barrier(__FILE_NAME__, __LINE__)

#define SHARED(Type, name)             \
  static Type name##_even, name##_odd; \
  Type& name = *static_cast<Type*>(emulator::static_shared(&name##_even, &name##_odd, sizeof(Type)))
#define DYNAMIC_SHARED(Type, name) Type* const name = static_cast<Type*>(emulator::dynamic_shared())

template <typename Value>
static Value min(Value left, Value right) {
  return right < left ? right : left;
}

static unsigned __float_as_uint(float value) { return std::bit_cast<unsigned>(value); }
static float __uint_as_float(unsigned bits) { return std::bit_cast<float>(bits); }
static int __clz(unsigned bits) { return std::countl_zero(bits); }

// As on a GPU, an atomic orders no other access.
template <typename Value>
static Value atomicAdd(Value* place, Value term) {
  return std::atomic_ref(*place).fetch_add(term, std::memory_order_relaxed);
}

template <typename Value>
static Value atomicMin(Value* place, Value value) {
  std::atomic_ref shared(*place);
  Value old = shared.load(std::memory_order_relaxed);
  while (!shared.compare_exchange_weak(old, min(old, value), std::memory_order_relaxed)) continue;
  return old;
}

#include "../../../rust-kernels/cuda/kernels/all.cu"

template <typename Job>
static Job job_of(void (*)(Job));

template <auto function>
static emulator::Kernel entry(const char* name, size_t shared_bytes) {
  using Job = decltype(job_of(function));
  const auto run = [](const void* job) { function(*static_cast<const Job*>(job)); };
  return {name, sizeof(Job), shared_bytes, run};
}

#define ENTRY(kernel, shared_bytes) entry<kernel>(#kernel, shared_bytes)

const std::vector<emulator::Kernel>& emulator::kernels() {
  static const auto* const all = new std::vector{
      ENTRY(accumulate_cells, sizeof(Bins)),
      ENTRY(average_codewords, 0),
      ENTRY(build_tables, 0),
      ENTRY(encode_norms, 0),
      ENTRY(measure_lengths, sizeof(PartialSums)),
      ENTRY(merge_keys, sizeof(Selection)),
      ENTRY(nearest_centroids, sizeof(AssignTiles)),
      ENTRY(nearest_codewords, sizeof(CachedCodebook)),
      ENTRY(place_pages, 0),
      ENTRY(scan_bytes, sizeof(Selection)),
      ENTRY(scan_nibbles, sizeof(Selection)),
      ENTRY(take_residuals, sizeof(Square)),
      ENTRY(update_codewords, 0),
  };
  return *all;
}
