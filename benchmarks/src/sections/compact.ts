import { rm } from 'node:fs/promises';
import { nearlist } from '../engines/roster.js';
import type { Options, Statistics } from '../workers/protocol.js';
import type { Bench } from './bench.js';
import { type Footprint, measureFootprint } from './footprint.js';

export interface CompactResult {
  rerank: string;
  codeBytes: number;
  /** The slope of anonymous memory against rows, before searches have filled any cache. */
  bytesPerRow: number;
  /** All the rest, after searching. */
  fixedBytes: number;
  /** The same slope from nearlist's own count, which the allocator adds no noise to. */
  countedBytesPerRow: number;
}

const SMALL_SHARE = 1 / 3;

/** Memory without rerank rows. Two sizes with the same lists separate the fixed part. */
export async function measureCompact(bench: Bench): Promise<CompactResult[]> {
  const { rows } = bench.dataset;
  const smallRows = Math.round(rows * SMALL_SHARE);
  const results = [];
  for (const rerank of ['disk', 'none']) {
    const full = await measureIndex(bench, { rerank });
    const small = await measureIndex(bench, { rerank, lists: full.lists, rows: smallRows });
    const bytesPerRow = (full.openedBytes - small.openedBytes) / (rows - smallRows);
    results.push({
      rerank,
      codeBytes: full.codeBytes,
      bytesPerRow,
      fixedBytes: full.anonymousBytes - bytesPerRow * rows,
      countedBytesPerRow: (full.memoryBytes - small.memoryBytes) / (rows - smallRows),
    });
  }
  return results;
}

async function measureIndex(bench: Bench, index: Options): Promise<Footprint & Statistics> {
  await bench.buildNearlist(index);
  const { folder, ...measured } = await measureFootprint(
    bench,
    nearlist,
    { index, search: {} },
    async (runner) => {
      const folder = runner.indexFolder(index);
      return { folder, ...(await runner.worker.call('statistics', { folder })) };
    },
  );
  await rm(folder, { recursive: true });
  return measured;
}
