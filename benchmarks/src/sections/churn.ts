import { syntheticDataset } from '../data/catalogue.js';
import { withScratchFolder } from '../in-process.js';
import type { Space, UpsertCost } from '../workers/programs.js';
import { runProgram } from '../workers/run-program.js';
import type { Bench } from './bench.js';

export interface ChurnResult {
  /** One for each turnover. */
  peaks: Space[];
  upserts: { durability: string; sizes: UpsertCost[] }[];
}

export const CHURN = { windowRows: 60_000, turnovers: 40 };
const SIZES = [100_000, 1_000_000];

/** Space under steady churn, and the cost of one upsert at two sizes. */
export async function measureChurn({ dataset, options: { threads } }: Bench): Promise<ChurnResult> {
  const options = { threads };
  const churn = await withScratchFolder((folder) =>
    runProgram('churn', { folder, dataset, options, ...CHURN }),
  );
  const synthetic = await syntheticDataset(dataset, Math.max(...SIZES));
  const upserts = [];
  for (const durability of ['sync', 'buffered'] as const) {
    const { result } = await withScratchFolder((folder) =>
      runProgram('upsertCost', {
        folder,
        dataset: synthetic,
        options: { threads, durability },
        sizes: SIZES,
      }),
    );
    upserts.push({ durability, sizes: result });
  }
  return { peaks: churn.result, upserts };
}
