// Builds the peer's disk index, and finds the effort at which it reaches the goal.
import type { Dataset } from '../data/dataset.js';
import { Workload } from '../data/workload.js';
import { buildDiskAnn, openDiskAnn } from '../paging/diskann.js';
import { COLD_QUERIES } from '../paging/sets.js';
import { mean } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { leastEffort } from '../tuning/least-effort.js';
import type { Timing } from '../workers/protocol.js';
import { timed } from '../workers/timed.js';

export interface DiskAnnSetting {
  listSize: number;
  backend: string;
}

export async function start(
  _engine: string,
  { folder, dataset, threads }: { folder: string; dataset: Dataset; threads: number },
): Promise<{ build: () => Promise<Timing>; tune: () => Promise<DiskAnnSetting> }> {
  const workload = await Workload.open(dataset);
  return {
    build: async () => (await timed(() => buildDiskAnn(folder, dataset, threads)))[1],

    async tune() {
      const index = openDiskAnn(folder, threads);
      const measure = async (listSize: number) => {
        const recalls = COLD_QUERIES.map((query) =>
          workload.recallOf(query, index.search(workload.query(query), listSize), MAIN_GOAL.k),
        );
        return { recall: mean(recalls), cost: 0 };
      };
      const range = { start: 40, least: MAIN_GOAL.k, most: 2000, tolerance: 0.02 };
      const found = await leastEffort(measure, { target: MAIN_GOAL.recall, ...range });
      index.close();
      if (!found) throw new Error(`DiskANN does not reach recall ${MAIN_GOAL.recall}.`);
      return { listSize: found.effort, backend: index.backend };
    },
  };
}
