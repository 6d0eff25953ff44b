// Product quantization, and the norm-explicit kind of it.
//
// Residuals are held as columns, one run of values for each coordinate, and codes as one run for
// each codebook. A thread then takes a row, and the reads of a warp are consecutive.
#pragma once

#include "prelude.cuh"

struct Rows {
  const float* values;
  // If these two are given, a residual is a row less the centroid of its list.
  const float* centroids;
  const u32* lists;
  // If these two are given, each of those is first divided by its length.
  float* lengths;
  const float* list_lengths;
  // Has room for one more column for each norm codebook.
  float* columns;
  u32 count;
  u32 dimension;
};

struct PartialSums {
  float values[WARPS][LANES + 1];
};

// A warp takes a row.
KERNEL measure_lengths(const Rows rows) {
  SHARED(PartialSums, sums);
  const u32 lane = threadIdx.x % LANES, warp = threadIdx.x / LANES;
  const u64 first = blockIdx.x * WARPS;
  float sum = 0;
  for (u32 at = lane; first + warp < rows.count && at < rows.dimension; at += LANES) {
    const float value = rows.values[(first + warp) * rows.dimension + at];
    sum += value * value;
  }
  sums.values[warp][lane] = sum;
  __syncthreads();
  if (threadIdx.x >= WARPS || first + threadIdx.x >= rows.count) return;
  float total = 0;
  for (u32 at = 0; at < LANES; at++) total += sums.values[threadIdx.x][at];
  rows.lengths[first + threadIdx.x] = sqrtf(total);
}

struct Square {
  // The extra column keeps both directions free of bank conflicts.
  float values[LANES][LANES + 1];
};

// Grid: squares of rows by coordinates. Each is turned in shared memory, so that both the reads
// and the writes are consecutive.
KERNEL take_residuals(const Rows rows) {
  SHARED(Square, square);
  const u32 lane = threadIdx.x % LANES, warp = threadIdx.x / LANES;
  const u64 first_row = blockIdx.x * LANES, first_coordinate = blockIdx.y * LANES;
  for (u32 at = warp; at < LANES; at += WARPS) {
    const u64 row = first_row + at, coordinate = first_coordinate + lane;
    if (row >= rows.count || coordinate >= rows.dimension) continue;
    float value = rows.values[row * rows.dimension + coordinate];
    if (rows.centroids) {
      const u64 list = rows.lists[row];
      float centre = rows.centroids[list * rows.dimension + coordinate];
      if (rows.lengths) {
        value *= 1 / fmaxf(rows.lengths[row], 1e-18f);
        centre *= 1 / rows.list_lengths[list];
      }
      value -= centre;
    }
    square.values[at][lane] = value;
  }
  __syncthreads();
  for (u32 at = warp; at < LANES; at += WARPS) {
    const u64 row = first_row + lane, coordinate = first_coordinate + at;
    if (row >= rows.count || coordinate >= rows.dimension) continue;
    rows.columns[coordinate * rows.count + row] = square.values[lane][at];
  }
}

struct Coding {
  Codebooks codebooks;
  const float* columns;
  u8* codes;
  u32 rows;
};

constexpr u32 CODEWORDS_TOGETHER = 16;
constexpr u32 CACHED_VALUES = 4096;

struct CachedCodebook {
  float values[CACHED_VALUES];
};

// Each read of the row serves CODEWORDS_TOGETHER codewords, and a whole warp reads the same
// codeword at once. Ties go to the lower code.
__device__ inline u8 nearest_codeword(const float* column, u64 rows, const float* codewords,
                                      u32 width, u32 size) {
  float least = LARGEST_FLOAT;
  u32 best = 0;
  for (u32 first = 0; first < size; first += CODEWORDS_TOGETHER) {
    float distances[CODEWORDS_TOGETHER] = {};
#pragma unroll 1
    for (u32 at = 0; at < width; at++) {
      const float value = column[at * rows];
#pragma unroll
      for (u32 own = 0; own < CODEWORDS_TOGETHER; own++) {
        const float difference = value - codewords[min(first + own, size - 1) * width + at];
        distances[own] += difference * difference;
      }
    }
#pragma unroll
    for (u32 own = 0; own < CODEWORDS_TOGETHER; own++) {
      if (first + own < size && distances[own] < least) {
        least = distances[own];
        best = first + own;
      }
    }
  }
  return best;
}

// Grid: stretches of rows by codebooks. A codebook too large for shared memory is read in place.
KERNEL nearest_codewords(const Coding job) {
  SHARED(CachedCodebook, cached);
  const u32 codebook = blockIdx.y, width = job.codebooks.width(codebook), size = job.codebooks.size;
  const float* const codewords = job.codebooks.codewords + job.codebooks.start(codebook);
  const bool fits = width * size <= CACHED_VALUES;
  for (u32 at = threadIdx.x; fits && at < width * size; at += THREADS) {
    cached.values[at] = codewords[at];
  }
  __syncthreads();
  const u64 row = blockIdx.x * THREADS + threadIdx.x, rows = job.rows;
  if (row >= rows) return;
  const float* const column = job.columns + job.codebooks.bounds[codebook] * rows + row;
  // Two calls, so that the compiler knows which memory each reads.
  job.codes[codebook * rows + row] =
      fits ? nearest_codeword(column, rows, cached.values, width, size)
           : nearest_codeword(column, rows, codewords, width, size);
}

struct EncodeNorms {
  Rows rows;
  // The norm codebooks come last, and cover one column each.
  Codebooks codebooks;
  u8* codes;
  u32 direction_codebooks;
  // Whether the norm codes are given too, and only their columns are wanted.
  u32 keeps_codes;
};

// Encodes each row's length, relative to that of its decoded direction. What each norm codebook is
// given to encode is left in its column, for online PQ.
KERNEL encode_norms(const EncodeNorms job) {
  const u64 row = blockIdx.x * THREADS + threadIdx.x, rows = job.rows.count;
  if (row >= rows) return;
  const Codebooks& codebooks = job.codebooks;
  const u64 list = job.rows.lists[row];
  const float list_length = job.rows.list_lengths[list], inverse = 1 / list_length;
  const float* centre = job.rows.centroids + list * job.rows.dimension;
  float energy = 0;
  for (u32 codebook = 0; codebook < job.direction_codebooks; codebook++) {
    const u32 width = codebooks.width(codebook), code = job.codes[codebook * rows + row];
    const float* const codeword = codebooks.codewords + codebooks.start(codebook) + code * width;
    for (u32 at = 0; at < width; at++) {
      const float value = codeword[at] + *centre++ * inverse;
      energy += value * value;
    }
  }

  float left = job.rows.lengths[row] / (fmaxf(sqrtf(energy), 1e-3f) * list_length);
  for (u32 codebook = job.direction_codebooks; codebook < codebooks.count; codebook++) {
    const float* const levels = codebooks.codewords + codebooks.start(codebook);
    u8& code = job.codes[codebook * rows + row];
    if (!job.keeps_codes) {
      u32 best = 0;
      for (u32 at = 1; at < codebooks.size; at++) {
        if (fabsf(levels[at] - left) < fabsf(levels[best] - left)) best = at;
      }
      code = best;
    }
    job.rows.columns[codebooks.bounds[codebook] * rows + row] = left;
    left -= levels[code];
  }
}
