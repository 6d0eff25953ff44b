import { join } from 'node:path';
import { syntheticDataset } from '../data/catalogue.js';
import { Workload } from '../data/workload.js';
import { release } from '../engines/release.js';
import { nearlist } from '../engines/roster.js';
import { withScratchFolder } from '../in-process.js';
import { WARM_UP_CALLS } from '../in-turn.js';
import { READ_NAMES, type RequestName, WRITE_NAMES } from '../requests/catalogue.js';
import { REQUEST_ENGINES } from '../requests/engines.js';
import { timeFirstOpenings, timeOpenings } from '../requests/opening.js';
import { Oracle } from '../requests/oracle.js';
import { ask } from '../requests/protocol.js';
import { recallAfterWrites, recallOfRead } from '../requests/recall.js';
import { type OpenSide, type Pace, type RequestSpeed, timeRequests } from '../requests/rounds.js';
import { buildSide, copyOf, peerSide, type Side } from '../requests/side.js';
import { Bench, type BenchOptions } from './bench.js';

export interface RequestResult extends RequestSpeed {
  recall?: number;
}

export interface EngineRequests extends Pick<Side, 'index' | 'settings' | 'build'> {
  name: string;
  /** Whether the build was timed in this run. If not, it was timed in screening. */
  fresh: boolean;
  requests: Partial<Record<RequestName, RequestResult>>;
  /** Growth in anonymous memory from before opening to after the reads, plus mapped index bytes. */
  memoryBytes?: number;
  /** From `open` to the first hit, in a fresh process. */
  openSeconds?: number;
  /** The same on a database that the release wrote, and that nothing has opened since. */
  firstOpenSeconds?: number;
  /** `openSeconds` with ten times the rows. */
  tenfoldOpenSeconds?: number;
}

/** What has been measured of each engine, by its name. */
type Results = Record<string, EngineRequests>;

const MOST_CALLS_IN_A_ROUND = 50_000;
/** Few enough that a fast engine adds only a small share to its rows. Two requests share the warm-up. */
const WRITING_CALLS = { warmUp: WARM_UP_CALLS / 2, round: 600 };

/** Requests as an application sends them, on rows with metadata. */
export function measureRequests(bench: Bench): Promise<EngineRequests[]> {
  return withScratchFolder(async (scratch) => {
    const oracle = await Oracle.open(bench.workload);
    const sides = await prepareSides(bench, oracle, scratch);
    const results: Results = Object.fromEntries(
      sides.map((side) => [side.engine.name, emptyResult(side)]),
    );
    await measureFirstOpenings(bench, sides, scratch, results);
    await measureReads(bench, sides, oracle, results);
    await measureOpenings(bench, sides, results);
    await measureWrites(bench, sides, oracle, scratch, results);
    const ours = sides.find(({ engine }) => engine.name === nearlist.name);
    if (ours && bench.options.tenfold) {
      results[nearlist.name].tenfoldOpenSeconds = await timeTenfoldOpening(bench, ours, scratch);
    }
    return Object.values(results);
  });
}

async function prepareSides(bench: Bench, oracle: Oracle, scratch: string): Promise<Side[]> {
  const sides: Side[] = [];
  for (const engine of REQUEST_ENGINES.filter((each) => bench.includes(each))) {
    const side =
      engine.name === nearlist.name
        ? await buildSide(bench, engine, scratch)
        : await peerSide(bench, engine, oracle, scratch);
    if (side) sides.push(side);
  }
  return sides;
}

function emptyResult({ engine, index, settings, build }: Side): EngineRequests {
  return { name: engine.name, index, settings, build, fresh: !engine.candidates, requests: {} };
}

async function measureFirstOpenings(
  bench: Bench,
  sides: Side[],
  scratch: string,
  results: Results,
): Promise<void> {
  const writer = sides.find(({ engine }) => engine.name === release.name);
  if (!writer) return;
  console.error("  opening the release's database");
  const engines = sides
    .map(({ engine }) => engine)
    .filter(({ name }) => name === nearlist.name || name === release.name);
  const seconds = await timeFirstOpenings(bench, engines, writer, scratch);
  for (const [at, { name }] of engines.entries()) results[name].firstOpenSeconds = seconds[at];
}

function measureReads(
  bench: Bench,
  sides: Side[],
  oracle: Oracle,
  results: Results,
): Promise<void> {
  console.error('  reading');
  return withWorkers(bench, sides, async (open) => {
    const before: number[] = [];
    for (const { runner, folder, settings } of open) {
      before.push(await runner.worker.anonymousBytes());
      await ask(runner, 'open', { folder, settings });
    }
    const pace = paceOf(bench.options, { warmUp: WARM_UP_CALLS, round: MOST_CALLS_IN_A_ROUND });
    for (const timed of await timeRequests(open, READ_NAMES, pace)) {
      const recall = await recallOfRead(timed, oracle);
      results[timed.side.engine.name].requests[timed.name] = { ...timed.speed, recall };
    }
    for (const [at, { engine, runner }] of open.entries()) {
      const growth = (await runner.worker.anonymousBytes()) - before[at];
      results[engine.name].memoryBytes = growth + (await ask(runner, 'mapped', {})).bytes;
    }
  });
}

async function measureOpenings(bench: Bench, sides: Side[], results: Results): Promise<void> {
  console.error('  opening');
  const seconds = await timeOpenings(bench, sides);
  for (const [at, { engine }] of sides.entries()) results[engine.name].openSeconds = seconds[at];
}

async function measureWrites(
  bench: Bench,
  sides: Side[],
  oracle: Oracle,
  scratch: string,
  results: Results,
): Promise<void> {
  console.error('  writing');
  const copies: Side[] = [];
  for (const side of sides)
    copies.push(await copyOf(side, join(scratch, `${side.engine.name}-copy`)));
  await withWorkers(bench, copies, async (open) => {
    for (const { runner, folder, settings } of open) {
      await ask(runner, 'open', { folder, settings });
      await ask(runner, 'prepareWrites', {});
    }
    for (const timed of await timeRequests(
      open,
      WRITE_NAMES,
      paceOf(bench.options, WRITING_CALLS),
    )) {
      const recall = await recallAfterWrites(timed, oracle);
      results[timed.side.engine.name].requests[timed.name] = { ...timed.speed, recall };
    }
  });
}

async function timeTenfoldOpening(seed: Bench, { engine }: Side, scratch: string): Promise<number> {
  console.error('  opening ten times the rows');
  const { rows, dimension, metric } = seed.dataset;
  const synthetic = await syntheticDataset(seed.dataset, 10 * rows, dimension);
  const bench = new Bench(await Workload.open({ ...synthetic, metric }), seed.options);
  const [seconds] = await timeOpenings(bench, [
    await buildSide(bench, engine, join(scratch, 'tenfold')),
  ]);
  return seconds;
}

/** Gives each side a worker with one thread. */
function withWorkers(
  bench: Bench,
  sides: Side[],
  work: (sides: OpenSide[]) => Promise<void>,
): Promise<void> {
  const engines = sides.map(({ engine }) => engine);
  return bench.withRunners(engines, 1, (runners) =>
    work(sides.map((side, at) => ({ ...side, runner: runners[at] }))),
  );
}

function paceOf(
  { rounds, shortRounds }: BenchOptions,
  calls: { warmUp: number; round: number },
): Pace {
  return {
    warmUp: { seconds: shortRounds ? 0.6 : 1.5, calls: calls.warmUp },
    round: { seconds: shortRounds ? 0.08 : 0.3, calls: calls.round },
    rounds,
  };
}
