// The sums of the rows that carry each codeword, and the moves of the codewords: for online PQ,
// and for k-means. A cell is one codeword of one codebook. Sums are in double precision, so that a
// row can be taken out again.
#pragma once

#include "encode.cuh"

constexpr u32 ACCUMULATED_ROWS = 16 * THREADS;

struct Accumulate {
  Coding coding;
  // These are added to. The sums are laid out as the codewords are.
  double* counts;
  double* sums;
  // If given, the squared distances of each cell's rows from its codeword.
  double* errors;
};

// With fewer codewords than threads, a cell has several bins, so that fewer threads contend.
struct Bins {
  double sums[THREADS];
  double errors[THREADS];
  u32 counts[THREADS];
};

template <typename Value>
__device__ inline double drain(Value* bins, u32 count) {
  double total = 0;
#pragma unroll 1
  for (u32 at = 0; at < count; at++) {
    total += bins[at];
    bins[at] = 0;
  }
  return total;
}

// Grid: stretches of rows by codebooks. A block gathers its rows in shared memory, and adds to
// global memory once for each cell and coordinate.
KERNEL accumulate_cells(const Accumulate job) {
  SHARED(Bins, bins);
  const Codebooks& codebooks = job.coding.codebooks;
  const u32 codebook = blockIdx.y, width = codebooks.width(codebook), size = codebooks.size;
  const u32 start = codebooks.start(codebook), copies = THREADS / size, own = threadIdx.x;
  const u64 rows = job.coding.rows;
  const u32 first = blockIdx.x * ACCUMULATED_ROWS;
  const u32 end = min(first + ACCUMULATED_ROWS, job.coding.rows);
  bins.sums[own] = bins.errors[own] = bins.counts[own] = 0;

  for (u32 at = 0; at < width; at++) {
    __syncthreads();
    const float* const column = job.coding.columns + (codebooks.bounds[codebook] + at) * rows;
#pragma unroll 1
    for (u32 row = first + own; row < end; row += THREADS) {
      const u32 code = job.coding.codes[codebook * rows + row], bin = code * copies + own % copies;
      const double value = column[row];
      atomicAdd(&bins.sums[bin], value);
      if (at == 0) atomicAdd(&bins.counts[bin], 1u);
      if (job.errors) {
        const double error = value - codebooks.codewords[start + code * width + at];
        atomicAdd(&bins.errors[bin], error * error);
      }
    }
    __syncthreads();
    if (own >= size) continue;
    atomicAdd(&job.sums[start + own * width + at], drain(bins.sums + own * copies, copies));
  }
  if (own >= size) return;
  const u32 cell = codebook * size + own;
  atomicAdd(&job.counts[cell], drain(bins.counts + own * copies, copies));
  if (job.errors) atomicAdd(&job.errors[cell], drain(bins.errors + own * copies, copies));
}

// A cell's sum becomes kept × itself + gained × that of the mini-batch. If the weight is positive,
// the codeword then becomes the sum over the weight.
struct Step {
  double kept;
  double gained;
  double weight;
};

struct UpdateCodewords {
  Codebooks codebooks;
  const Step* steps;
  const double* batch_sums;
  double* sums;
};

// Grid: stretches of a codebook's values by codebooks.
KERNEL update_codewords(const UpdateCodewords job) {
  const u32 codebook = blockIdx.y, width = job.codebooks.width(codebook);
  const u32 at = blockIdx.x * THREADS + threadIdx.x, code = at / width;
  if (code >= job.codebooks.size) return;
  const Step step = job.steps[codebook * job.codebooks.size + code];
  const u32 place = job.codebooks.start(codebook) + at;
  const double sum = step.kept * job.sums[place] + step.gained * job.batch_sums[place];
  job.sums[place] = sum;
  if (step.weight > 0) job.codebooks.codewords[place] = float(sum / step.weight);
}

struct AverageCodewords {
  Coding coding;
  const double* counts;
  const double* sums;
  // For each code, the row at which it starts again if no row carries it.
  const u32* restarts;
};

// Ends a round of k-means, on the same grid.
KERNEL average_codewords(const AverageCodewords job) {
  const Codebooks& codebooks = job.coding.codebooks;
  const u32 codebook = blockIdx.y, width = codebooks.width(codebook);
  const u32 at = blockIdx.x * THREADS + threadIdx.x, code = at / width;
  if (code >= codebooks.size) return;
  const u32 place = codebooks.start(codebook) + at;
  const u64 coordinate = codebooks.bounds[codebook] + at % width;
  const double count = job.counts[codebook * codebooks.size + code];
  codebooks.codewords[place] =
      count > 0 ? float(job.sums[place] / count)
                : job.coding.columns[coordinate * job.coding.rows + job.restarts[code]];
}
