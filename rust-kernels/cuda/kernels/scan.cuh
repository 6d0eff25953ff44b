// The scan of inverted lists.
//
// A list is a run of pages, and a page holds one row for each lane of a warp: word 0 of every code,
// then word 1 and so on, then the biases, the ids and, with norm codebooks, the factors. So each
// read of a warp is one aligned line of 128 bytes. Rows that pad a page have an infinite bias.
#pragma once

#include "selection.cuh"

struct PlacePages {
  const u32* staged;
  const u32* places;
  u32* pages;
  u32 page_count;
  u32 page_words;
};

// Copies new pages to their places among the resident ones. A warp takes a page.
KERNEL place_pages(const PlacePages job) {
  const u64 page = blockIdx.x * WARPS + threadIdx.x / LANES;
  if (page >= job.page_count) return;
  u32* const out = job.pages + u64(job.places[page]) * job.page_words;
  for (u32 at = threadIdx.x % LANES; at < job.page_words; at += LANES) {
    out[at] = job.staged[page * job.page_words + at];
  }
}

// Pages of one list. They are numbers `start` up to `end` among those of their task.
struct Stretch {
  u32 first_page;
  u32 start;
  u32 end;
  float base;
};

// What one block scans, all with one table.
struct Task {
  u32 table;
  u32 first_stretch;
  u32 pages;
  u32 depth;
  u32 first_key;
};

struct ScanLists {
  const u32* pages;
  const Task* tasks;
  const Stretch* stretches;
  const float* tables;
  // If given, a bit for each id that is live and passes the filter.
  const u64* admitted;
  u64* keys;
  u32 admitted_words;
  u32 page_words;
  u32 code_words;
  // The tables of this many words of code fit in shared memory.
  u32 tile_words;
  u32 bits;
  u32 has_factors;
};

constexpr u32 ROWS_PER_THREAD = MOST_OFFERED / THREADS;

__device__ inline bool is_admitted(const ScanLists& job, u32 id) {
  if (!job.admitted) return true;
  return id / 64 < job.admitted_words && (job.admitted[id / 64] >> id % 64 & 1);
}

// The sum of the entries that some words of a row's code name. A table of 16 entries lies in 16
// banks, so lookups of 4-bit codes never conflict.
template <u32 FIELD_BITS>
__device__ inline float look_up(const u32* code, u32 words, const float* table, u32 size) {
  float sum = 0;
#pragma unroll 2
  for (u32 word = 0; word < words; word++) {
    const u32 fields = code[word * LANES];
#pragma unroll
    for (u32 shift = 0; shift < 32; shift += FIELD_BITS, table += size) {
      sum += table[fields >> shift & ((1u << FIELD_BITS) - 1)];
    }
  }
  return sum;
}

// A row scores bias + factor × (base + Σ table[code]). The warps are dealt the task's pages in
// turn, whichever lists those are in, so short lists leave none of them idle.
template <u32 FIELD_BITS>
__device__ inline void scan(const ScanLists& job, Selection& selection, float* tile) {
  const Task task = job.tasks[blockIdx.x];
  const u32 size = FIELD_BITS == 4 ? 16 : 1u << job.bits;
  const u32 word_entries = 32 / FIELD_BITS * size;
  const float* const table = job.tables + u64(task.table) * job.code_words * word_entries;
  const bool is_tiled = job.tile_words < job.code_words;
  const Stretch* stretch = job.stretches + task.first_stretch;
  selection.start();

  for (u32 first = 0; first < task.pages; first += ROWS_PER_THREAD * WARPS) {
    const u32* rows[ROWS_PER_THREAD] = {};
    float sums[ROWS_PER_THREAD] = {};
#pragma unroll
    for (u32 own = 0; own < ROWS_PER_THREAD; own++) {
      const u32 page = first + own * WARPS + threadIdx.x / LANES;
      if (page >= task.pages) continue;
      while (page >= stretch->end) stretch++;
      const u64 place = stretch->first_page + (page - stretch->start);
      rows[own] = job.pages + place * job.page_words + threadIdx.x % LANES;
      sums[own] = stretch->base;
    }

    for (u32 word = 0; word < job.code_words; word += job.tile_words) {
      const u32 words = min(job.tile_words, job.code_words - word);
      if (is_tiled || first == 0) {
        if (word > 0) __syncthreads();
        for (u32 at = threadIdx.x; at < words * word_entries; at += THREADS) {
          tile[at] = table[word * word_entries + at];
        }
        __syncthreads();
      }
#pragma unroll
      for (u32 own = 0; own < ROWS_PER_THREAD; own++) {
        if (!rows[own]) continue;
        sums[own] += look_up<FIELD_BITS>(rows[own] + word * LANES, words, tile, size);
      }
    }

#pragma unroll
    for (u32 own = 0; own < ROWS_PER_THREAD; own++) {
      if (!rows[own]) continue;
      const u32* const terms = rows[own] + job.code_words * LANES;
      const float factor = job.has_factors ? __uint_as_float(terms[2 * LANES]) : 1.0f;
      const float score = __uint_as_float(terms[0]) + factor * sums[own];
      const u32 id = terms[LANES];
      const u64 key = score_key(score, id);
      // The mask comes last, because it is the one read that is scattered.
      if (score <= LARGEST_FLOAT && key < selection.bound && is_admitted(job, id)) {
        selection.add(key);
      }
    }
    selection.tighten(task.depth);
  }
  selection.finish(task.depth, job.keys + task.first_key);
}

KERNEL scan_nibbles(const ScanLists job) {
  SHARED(Selection, selection);
  DYNAMIC_SHARED(float, tile);
  scan<4>(job, selection, tile);
}

KERNEL scan_bytes(const ScanLists job) {
  SHARED(Selection, selection);
  DYNAMIC_SHARED(float, tile);
  scan<8>(job, selection, tile);
}

// The keys that the tasks of one query left.
struct Merge {
  u32 first_key;
  u32 end_key;
  u32 depth;
  u32 first_out;
};

struct MergeKeys {
  const Merge* merges;
  const u64* keys;
  u64* out;
};

// A block takes a query.
KERNEL merge_keys(const MergeKeys job) {
  SHARED(Selection, selection);
  const Merge merge = job.merges[blockIdx.x];
  selection.start();
  for (u32 first = merge.first_key; first < merge.end_key; first += MOST_OFFERED) {
    const u32 end = min(first + MOST_OFFERED, merge.end_key);
    for (u32 at = first + threadIdx.x; at < end; at += THREADS) {
      const u64 key = job.keys[at];
      if (key < selection.bound) selection.add(key);
    }
    selection.tighten(merge.depth);
  }
  selection.finish(merge.depth, job.out + merge.first_out);
}
