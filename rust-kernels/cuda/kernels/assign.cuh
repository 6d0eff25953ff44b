// Each row's nearest centroid: a tiled matrix product whose results never leave the chip.
#pragma once

#include "prelude.cuh"

// A block is a square of threads, and each keeps a square of products in its registers.
constexpr u32 SIDE = 16;
constexpr u32 OWN = 4;
constexpr u32 TILE = SIDE * OWN;
static_assert(SIDE * SIDE == THREADS, "the block must be square");

// SIDE coordinates of TILE vectors, transposed. The padding spreads the writes over the banks, and
// leaves a thread's OWN values aligned for one load.
struct alignas(16) Panel {
  float values[SIDE][TILE + 4];

  __device__ void load(const float* vectors, u32 first, u32 count, u32 dimension, u32 start) {
    const u32 along = threadIdx.x % SIDE, coordinate = start + along;
#pragma unroll
    for (u32 step = 0; step < TILE; step += SIDE) {
      const u32 at = step + threadIdx.x / SIDE;
      const bool exists = first + at < count && coordinate < dimension;
      values[along][at] = exists ? vectors[u64(first + at) * dimension + coordinate] : 0.0f;
    }
  }
};

struct AssignTiles {
  Panel rows;
  Panel centroids;
  u64 best[TILE][SIDE + 1];
};

struct NearestCentroids {
  const float* rows;
  const float* centroids;
  const float* squared_norms;
  // For each row, the key of its lowest ‖c‖² − 2 row·c. It must start as NO_KEY.
  u64* nearest;
  u32 row_count;
  u32 centroid_count;
  u32 dimension;
};

// Grid: tiles of rows by tiles of centroids.
KERNEL nearest_centroids(const NearestCentroids job) {
  SHARED(AssignTiles, tiles);
  const u32 first_row = blockIdx.x * TILE, first_centroid = blockIdx.y * TILE;
  const u32 across = threadIdx.x % SIDE, down = threadIdx.x / SIDE;

  float products[OWN][OWN] = {};
  for (u32 start = 0; start < job.dimension; start += SIDE) {
    tiles.rows.load(job.rows, first_row, job.row_count, job.dimension, start);
    tiles.centroids.load(job.centroids, first_centroid, job.centroid_count, job.dimension, start);
    __syncthreads();
#pragma unroll
    for (u32 along = 0; along < SIDE; along++) {
      float centres[OWN];
#pragma unroll
      for (u32 at = 0; at < OWN; at++)
        centres[at] = tiles.centroids.values[along][across * OWN + at];
#pragma unroll
      for (u32 row = 0; row < OWN; row++) {
        const float value = tiles.rows.values[along][down * OWN + row];
#pragma unroll
        for (u32 at = 0; at < OWN; at++) products[row][at] += value * centres[at];
      }
    }
    __syncthreads();
  }

#pragma unroll
  for (u32 row = 0; row < OWN; row++) {
    u64 best = NO_KEY;
#pragma unroll
    for (u32 at = 0; at < OWN; at++) {
      const u32 centroid = first_centroid + across * OWN + at;
      if (centroid >= job.centroid_count) continue;
      best = min(best, score_key(job.squared_norms[centroid] - 2 * products[row][at], centroid));
    }
    tiles.best[down * OWN + row][across] = best;
  }
  __syncthreads();
  if (threadIdx.x >= TILE || first_row + threadIdx.x >= job.row_count) return;
  u64 best = NO_KEY;
  for (u32 at = 0; at < SIDE; at++) best = min(best, tiles.best[threadIdx.x][at]);
  atomicMin(&job.nearest[first_row + threadIdx.x], best);
}
