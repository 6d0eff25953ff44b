#pragma once

using u8 = unsigned char;
using u32 = unsigned int;
using u64 = unsigned long long;

// The two ways to declare shared memory, which the tests' emulator defines for itself.
#ifdef __CUDACC__
#define SHARED(Type, name) __shared__ Type name
#define DYNAMIC_SHARED(Type, name) extern __shared__ Type name[]
#endif

// In every block of every kernel.
constexpr u32 THREADS = 256;
constexpr u32 LANES = 32;
constexpr u32 WARPS = THREADS / LANES;

// Registers must leave room for four blocks on a multiprocessor, which is all that sm_75 takes.
#define KERNEL extern "C" __global__ __launch_bounds__(THREADS, 4) void

constexpr float LARGEST_FLOAT = 3.402823466e38f;
constexpr u64 NO_KEY = ~0ull;

// Packs a score and an id as the CPU kernels do, so that keys sort by score and then by id.
__device__ inline u64 score_key(float score, u32 id) {
  const u32 bits = __float_as_uint(score);
  const u32 ordered = bits >> 31 ? ~bits : bits | 1u << 31;
  return u64(ordered) << 32 | id;
}

// A product quantizer. Codebook m covers the coordinates from bounds[m] up to bounds[m + 1].
struct Codebooks {
  const u32* bounds;
  // Each codebook in turn, one codeword after another.
  float* codewords;
  u32 count;
  // The codewords in each, at most THREADS.
  u32 size;

  __device__ u32 width(u32 codebook) const { return bounds[codebook + 1] - bounds[codebook]; }
  __device__ u32 start(u32 codebook) const { return bounds[codebook] * size; }
};
