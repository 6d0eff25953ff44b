// Drops a collection, or closes its database, while its first index is trained in the background.
import { cp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { secondsOf } from '../in-process.js';

export type Interruption = 'drop' | 'close';

interface Interrupter {
  load(): Promise<void>;
  /** Gives the seconds that the call took, or nothing if the training had ended by then. */
  interrupt(call: Interruption, delayMs: number): Promise<number | undefined>;
}

export async function start(
  engine: string,
  { folder, dataset, threads }: { folder: string; dataset: Dataset; threads: number },
): Promise<Interrupter> {
  const { open } = await importBuild(engine);
  const untrained = join(folder, `${engine}-untrained`);
  const copy = join(folder, `${engine}-copy`);
  return {
    async load() {
      const { rows, dimension, metric } = dataset;
      const database = await open(untrained, { threads });
      const collection = await database.createCollection(COLLECTION, { dimension, metric });
      await collection.pauseUpkeep();
      await collection.load(batchesOf(dataset, 0, rows));
      await database.close();
    },

    async interrupt(call, delayMs) {
      await cp(untrained, copy, { recursive: true });
      const database = await open(copy, { threads });
      const collection = await database.collection(COLLECTION);
      const upkeep = async () => (await collection.stats()).upkeep;
      await collection.search(new Float32Array(dataset.dimension).fill(1));
      for (let state = await upkeep(); state.due && !state.running; state = await upkeep()) {
        await sleep(10);
      }
      await sleep(delayMs);
      const { running, completed } = await upkeep();
      const seconds = await secondsOf(() =>
        call === 'drop' ? database.dropCollection(COLLECTION) : database.close(),
      );
      await database.close();
      await rm(copy, { recursive: true });
      return running && completed.train === 0 ? seconds : undefined;
    },
  };
}
