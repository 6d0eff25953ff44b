import { syntheticDataset } from '../data/catalogue.js';
import type { Engine } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import type { ChurnPattern, start as startChurn } from '../experiments/churn.js';
import type { Interruption, start as startTraining } from '../experiments/interrupted-training.js';
import type { start as startUpserts, UpsertCost } from '../experiments/single-upserts.js';
import { folderBytes } from '../folder-bytes.js';
import { withScratchFolder } from '../in-process.js';
import { inTurn, longRounds } from '../in-turn.js';
import { peakDuring } from '../peak-during.js';
import { withExperiment, withExperiments } from '../workers/experiment-process.js';
import type { Bench } from './bench.js';

export const CHURN = { rows: 50_000, turnovers: 20 };
export const INTERRUPTION_DELAYS_MS = [100, 500, 1500];
const PATTERNS: ChurnPattern[] = ['overwrites', 'window'];
const INTERRUPTIONS: Interruption[] = ['drop', 'close'];
const UPSERT_SIZES = [100_000, 1_000_000];
const DISK_SAMPLE_MS = 25;

export interface Space {
  diskBytes: number;
  /** The process's anonymous memory, less what it had before it opened the database. */
  anonymousBytes: number;
  /** `stats().memoryBytes`, and the mapped index. */
  countedBytes: number;
}

export interface ChurnRound {
  settled: Space;
  /** One for each turnover. */
  peaks: Space[];
  rowsPerSecond: number;
}

export interface ChurnResult {
  runs: { engine: string; pattern: ChurnPattern; rounds: ChurnRound[] }[];
  /** The times of the calls that found the training under way. */
  interruptions: { engine: string; call: Interruption; seconds: number[] }[];
  upserts: { durability: string; sizes: UpsertCost[] }[];
}

/** Space under endless writes, the time to cancel training, and the cost of one upsert. */
export async function measureChurn(bench: Bench): Promise<ChurnResult> {
  const engines = await bench.nearlistBuilds();
  const runs = [];
  for (const pattern of PATTERNS) {
    console.error(`  ${pattern}`);
    const rounds = await inTurn(engines, longRounds(bench.options), (engine) =>
      withScratchFolder((folder) => churn(bench, engine, pattern, folder)),
    );
    runs.push(...engines.map(({ name }, at) => ({ engine: name, pattern, rounds: rounds[at] })));
  }
  return {
    runs,
    interruptions: await withScratchFolder((folder) => interruptTraining(bench, engines, folder)),
    upserts: await withScratchFolder((folder) => timeUpserts(bench, folder)),
  };
}

function churn(
  { dataset, options: { threads } }: Bench,
  engine: Engine,
  pattern: ChurnPattern,
  folder: string,
): Promise<ChurnRound> {
  const { rows, turnovers } = CHURN;
  const setup = { folder, dataset, threads, pattern, rows };
  const plan = { module: 'churn', engine, setup, cores: threads };
  return withExperiment<typeof startChurn, ChurnRound>(plan, async (side) => {
    const emptyBytes = await side.worker.anonymousBytes();
    const settled = {
      countedBytes: await side.call('settle'),
      anonymousBytes: (await side.worker.anonymousBytes()) - emptyBytes,
      diskBytes: await folderBytes(folder),
    };
    const peaks = [];
    let seconds = 0;
    for (let turnover = 1; turnover <= turnovers; turnover++) {
      const writing = side.call('turnOver', turnover);
      const [{ result, peak }, disk] = await Promise.all([
        side.peakMemory(writing),
        peakDuring(() => folderBytes(folder), writing, DISK_SAMPLE_MS),
      ]);
      const { countedBytes } = result;
      peaks.push({ diskBytes: disk.peak, anonymousBytes: peak - emptyBytes, countedBytes });
      seconds += result.seconds;
    }
    await side.call('close');
    return { settled, peaks, rowsPerSecond: (rows * turnovers) / seconds };
  });
}

function interruptTraining(
  { dataset, options: { threads } }: Bench,
  engines: Engine[],
  folder: string,
): Promise<ChurnResult['interruptions']> {
  console.error('  interrupting training');
  const plan = {
    module: 'interrupted-training',
    setup: { folder, dataset, threads },
    cores: threads,
  };
  const plans = engines.map((engine) => ({ ...plan, engine }));
  return withExperiments<typeof startTraining, ChurnResult['interruptions']>(
    plans,
    async (sides) => {
      await Promise.all(sides.map((side) => side.call('load')));
      const interruptions = [];
      for (const call of INTERRUPTIONS) {
        const times = await inTurn(sides, INTERRUPTION_DELAYS_MS.length, (side, round) =>
          side.call('interrupt', call, INTERRUPTION_DELAYS_MS[round]),
        );
        for (const [at, { name }] of engines.entries()) {
          const seconds = times[at].filter((time) => time !== undefined);
          interruptions.push({ engine: name, call, seconds });
        }
      }
      return interruptions;
    },
  );
}

async function timeUpserts(
  { dataset: seed, options: { threads } }: Bench,
  folder: string,
): Promise<ChurnResult['upserts']> {
  console.error('  single upserts');
  const dataset = await syntheticDataset(seed, Math.max(...UPSERT_SIZES));
  const setup = { folder, dataset, threads, sizes: UPSERT_SIZES };
  const plan = { module: 'single-upserts', engine: nearlist, setup, cores: threads };
  return withExperiment<typeof startUpserts, ChurnResult['upserts']>(plan, async (side) => [
    { durability: 'sync', sizes: await side.call('measure', 'sync') },
    { durability: 'buffered', sizes: await side.call('measure', 'buffered') },
  ]);
}
