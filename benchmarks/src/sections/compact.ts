import { rm } from 'node:fs/promises';
import { syntheticDataset } from '../data/catalogue.js';
import { Workload } from '../data/workload.js';
import { nearlist } from '../engines/roster.js';
import type { Options, Statistics } from '../workers/protocol.js';
import { Bench } from './bench.js';
import { type Footprint, measureFootprint } from './footprint.js';

export interface CompactResult {
  rerank: string;
  /** Counted by nearlist on the data set, or measured as anonymous memory on synthetic rows like it. */
  method: 'counted' | 'measured';
  codeBytes: number;
  /** The slope of memory against rows, before searches have filled any cache. */
  bytesPerRow: number;
  /** All the rest of the anonymous memory, after searching. */
  fixedBytes: number;
}

const SMALL_SHARE = 1 / 5;
/** A process's memory varies by ten megabytes or so, which would swamp the slope over fewer rows. */
const MEASURED = { like: 'sift-l2', rows: 4_000_000 };

/** Two sizes with the same lists separate the fixed part. */
async function measureSlopes(
  bench: Bench,
  method: CompactResult['method'],
): Promise<CompactResult[]> {
  const { rows } = bench.dataset;
  const smallRows = Math.round(rows * SMALL_SHARE);
  const bytes = method === 'counted' ? 'memoryBytes' : 'openedBytes';
  const results = [];
  for (const rerank of ['disk', 'none']) {
    const full = await measureIndex(bench, { rerank });
    const small = await measureIndex(bench, { rerank, lists: full.lists, rows: smallRows });
    const bytesPerRow = (full[bytes] - small[bytes]) / (rows - smallRows);
    const fixedBytes = full.anonymousBytes - bytesPerRow * rows;
    results.push({ rerank, method, codeBytes: full.codeBytes, bytesPerRow, fixedBytes });
  }
  return results;
}

/** Memory without rerank rows. */
export async function measureCompact(bench: Bench): Promise<CompactResult[]> {
  const counted = await measureSlopes(bench, 'counted');
  if (bench.dataset.name !== MEASURED.like) return counted;
  const workload = await Workload.open(await syntheticDataset(bench.dataset, MEASURED.rows));
  return [...counted, ...(await measureSlopes(new Bench(workload, bench.options), 'measured'))];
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
