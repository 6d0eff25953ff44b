import { rm } from 'node:fs/promises';
import { nearlist } from '../engines/roster.js';
import type { Options, Statistics } from '../workers/protocol.js';
import type { Bench } from './bench.js';
import { type Footprint, measureFootprint } from './footprint.js';

export interface CompactResult {
  rerank: string;
  codeBytes: number;
  /** The slope of anonymous memory against rows, before searches have filled any cache. */
  bytesPerRow?: number;
  /** All the rest, after searching. */
  fixedBytes: number;
  /** The same slope from nearlist's own count, which the allocator adds no noise to. */
  countedBytesPerRow: number;
}

const SMALL_SHARE = 1 / 5;
/** A process's memory varies by a few megabytes, which would swamp the slope over fewer rows. */
const LEAST_MEASURED_ROWS = 500_000;

/** Memory without rerank rows. Two sizes with the same lists separate the fixed part. */
export async function measureCompact(bench: Bench): Promise<CompactResult[]> {
  const { rows } = bench.dataset;
  const smallRows = Math.round(rows * SMALL_SHARE);
  const results = [];
  for (const rerank of ['disk', 'none']) {
    const full = await measureIndex(bench, { rerank });
    const small = await measureIndex(bench, { rerank, lists: full.lists, rows: smallRows });
    const slope = (bytes: 'openedBytes' | 'memoryBytes') =>
      (full[bytes] - small[bytes]) / (rows - smallRows);
    const bytesPerRow = rows >= LEAST_MEASURED_ROWS ? slope('openedBytes') : undefined;
    results.push({
      rerank,
      codeBytes: full.codeBytes,
      bytesPerRow,
      fixedBytes: full.anonymousBytes - slope('memoryBytes') * rows,
      countedBytesPerRow: slope('memoryBytes'),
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
