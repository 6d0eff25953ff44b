// ADC tables: the inner product of each query with every codeword.
#pragma once

#include "prelude.cuh"

// A thread works out one entry of this many tables, so that it reads each codeword once for all.
constexpr u32 TABLES_TOGETHER = 4;

// The coordinates that a codebook covers, and how many columns come before its own.
struct Span {
  u32 first;
  u32 width;
  u32 column;
};

struct TableSource {
  u32 query;
  u32 list;
};

struct BuildTables {
  const float* queries;
  // If given, a table is made from its query less the centroid of its list.
  const float* centroids;
  const TableSource* sources;
  const Span* spans;
  // A column holds one coordinate of every codeword in a codebook.
  const float* columns;
  float* tables;
  u32 table_count;
  // Past the last codebook a table is padded with zeros, up to whole words of code.
  u32 table_length;
  u32 dimension;
  u32 codebooks;
  u32 bits;
};

// Grid: groups of tables by stretches of entries. Neighbouring threads take neighbouring codewords.
KERNEL build_tables(const BuildTables job) {
  const u32 entry = blockIdx.y * THREADS + threadIdx.x;
  if (entry >= job.table_length) return;
  const u32 first_table = blockIdx.x * TABLES_TOGETHER;
  const u32 codebook = entry >> job.bits, size = 1u << job.bits;
  const Span span = codebook < job.codebooks ? job.spans[codebook] : Span{0, 0, 0};

  TableSource sources[TABLES_TOGETHER];
#pragma unroll
  for (u32 own = 0; own < TABLES_TOGETHER; own++) {
    sources[own] = job.sources[min(first_table + own, job.table_count - 1)];
  }
  float sums[TABLES_TOGETHER] = {};
#pragma unroll 1
  for (u32 at = 0; at < span.width; at++) {
    const float codeword = job.columns[u64(span.column + at) * size + (entry & (size - 1))];
#pragma unroll
    for (u32 own = 0; own < TABLES_TOGETHER; own++) {
      const u32 coordinate = span.first + at;
      float value = job.queries[u64(sources[own].query) * job.dimension + coordinate];
      if (job.centroids)
        value -= job.centroids[u64(sources[own].list) * job.dimension + coordinate];
      sums[own] += value * codeword;
    }
  }
#pragma unroll
  for (u32 own = 0; own < TABLES_TOGETHER; own++) {
    const u64 table = first_table + own;
    if (table < job.table_count) job.tables[table * job.table_length + entry] = sums[own];
  }
}
