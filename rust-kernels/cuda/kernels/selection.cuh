// Top-k for one block: an unsorted buffer in shared memory, which is sorted and cut when it fills.
// After the first cut, nearly every key fails one comparison with the bound and costs no more.
#pragma once

#include "prelude.cuh"

constexpr u32 MOST_DEPTH = 1024;
// The most keys that a block may offer between two calls of `tighten`.
constexpr u32 MOST_OFFERED = 2 * THREADS;
// How many keys beyond the depth make a cut worth its barriers.
constexpr u32 SLACK = THREADS - 1;
constexpr u32 SELECTION_ROOM = 2048;
static_assert(MOST_DEPTH + SLACK + MOST_OFFERED <= SELECTION_ROOM, "the buffer could overflow");

// Every thread of the block must call `start`, `tighten` and `finish`.
struct Selection {
  u64 keys[SELECTION_ROOM];
  // No key from this on can be among the lowest.
  u64 bound;
  u32 count;

  __device__ void start() {
    if (threadIdx.x == 0) {
      bound = NO_KEY;
      count = 0;
    }
    __syncthreads();
  }

  // The key must be below the bound.
  __device__ void add(u64 key) { keys[atomicAdd(&count, 1u)] = key; }

  // A bitonic sort of the first `held` keys.
  __device__ void sort(u32 held) {
    const u32 length = 1u << (32 - __clz(held - 1));
    for (u32 at = held + threadIdx.x; at < length; at += THREADS) keys[at] = NO_KEY;
    for (u32 run = 2; run <= length; run *= 2) {
      for (u32 stride = run / 2; stride > 0; stride /= 2) {
        __syncthreads();
#pragma unroll 1
        for (u32 pair = threadIdx.x; pair < length / 2; pair += THREADS) {
          const u32 low = 2 * pair - (pair & (stride - 1));
          const u64 left = keys[low], right = keys[low + stride];
          if ((left > right) == ((low & run) == 0)) {
            keys[low] = right;
            keys[low + stride] = left;
          }
        }
      }
    }
    __syncthreads();
  }

  // Keeps the lowest `depth` keys, if there are over `slack` more.
  __device__ void tighten(u32 depth, u32 slack = SLACK) {
    __syncthreads();
    const u32 held = count;
    // No thread may add a key until all have read the same count.
    __syncthreads();
    if (held <= depth + slack) return;
    sort(held);
    if (threadIdx.x == 0) {
      bound = keys[depth - 1];
      count = depth;
    }
    __syncthreads();
  }

  // Writes the lowest `depth` keys in no order, and NO_KEY for each that is lacking.
  __device__ void finish(u32 depth, u64* out) {
    tighten(depth, 0);
    for (u32 at = threadIdx.x; at < depth; at += THREADS) out[at] = at < count ? keys[at] : NO_KEY;
  }
};
