// The experiment of Xu, Tsang and Zhang's "Online Product Quantization" (2018).
import type { CollectionOptions, IndexOptions } from 'nearlist';
import { Stream } from '../data/stream.js';
import { idsOf, secondsOf, withScratchDatabase } from '../in-process.js';
import type { Bench } from './bench.js';

export const ITEMS = 20;
const FLAT_PQ: IndexOptions = { lists: 1, quantizer: 'pq', codebooks: 8, bits: 8, rerank: 'none' };

interface Variant extends Pick<CollectionOptions, 'storeVectors'>, Pick<IndexOptions, 'online'> {
  isWindowed?: boolean;
  retrains?: boolean;
}

/** Vectors are kept only where they are needed: to train again, or to take a row back out. */
const VARIANTS = {
  frozen: { online: false },
  online: { online: true },
  'online, 4 of 8 subspaces': { online: { subspaces: 4 } },
  'online, half the codewords': { online: { share: 0.5 } },
  retrained: { online: false, storeVectors: true, retrains: true },
  'window, frozen': { online: false, isWindowed: true },
  'window, online': { online: true, storeVectors: true, isWindowed: true },
  'window, retrained': { online: false, storeVectors: true, retrains: true, isWindowed: true },
} satisfies Record<string, Variant>;

export interface OnlineRun {
  name: keyof typeof VARIANTS;
  isWindowed: boolean;
  /** The first has no update: its rows are what the index is trained on. */
  steps: { rows: number; recall: number; updateSeconds?: number }[];
}

function follow(stream: Stream, variant: Variant, threads: number): Promise<OnlineRun['steps']> {
  const { online, storeVectors = false, retrains: retrain = false } = variant;
  return withScratchDatabase({ threads }, async (database) => {
    const options = { ...stream.options, storeVectors, index: { ...FLAT_PQ, online } };
    const collection = await database.createCollection('stream', options);
    await collection.pauseUpkeep();
    const steps: OnlineRun['steps'] = [];
    for (const { end, workload } of stream.checkpoints) {
      const written = steps.at(-1)?.rows ?? 0;
      const seconds = await secondsOf(async () => {
        await stream.write(collection, written, end);
        await collection.optimize({ retrain });
      });
      const results = await collection.searchBatch(workload.packed, { k: ITEMS, probes: 1 });
      const recall = workload.recallAmong(idsOf(results, ITEMS), ITEMS, 1);
      steps.push({ rows: end, recall, updateSeconds: written > 0 ? seconds : undefined });
    }
    return steps;
  });
}

export async function measureOnline({ dataset, options }: Bench): Promise<OnlineRun[]> {
  const [whole, windowed] = [
    await Stream.open(dataset, 'paper'),
    await Stream.open(dataset, 'paper-window'),
  ];
  const runs = [];
  for (const [name, variant] of Object.entries(VARIANTS) as [OnlineRun['name'], Variant][]) {
    const { isWindowed = false } = variant;
    const steps = await follow(isWindowed ? windowed : whole, variant, options.threads);
    runs.push({ name, isWindowed, steps });
  }
  return runs;
}
