// Attention memories: the error of each option against its time and rows, beside dense attention.
import { rm } from 'node:fs/promises';
import { type Database, open } from 'nearlist';
import { AttentionMemory } from 'nearlist/memory';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { readJson, writeJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import { attentionPlot } from '../report/attention-plot.js';
import { atLeast } from '../report/check.js';
import * as format from '../report/format.js';
import { quantile } from '../statistics.js';
import type { WorkerProcess } from '../workers/worker-process.js';
import { ALL_CORES, type Benchmark, race, withNode, withPython } from './harness.js';
import type { Outcome, Read } from './workers/attention.js';

const DATA = {
  't5-peaked': "T5's most peaked head",
  't5-diffuse': "T5's most diffuse head",
  peaked: 'Synthetic, peaked',
  shuffled: 'Synthetic, peaked, shuffled',
};
type Name = keyof typeof DATA;

const DIMENSION = 64;
const WINDOW = { prefix: 4, recent: 512 };
const [STEP, BATCH] = [4, 256];
const GOOD = 0.05;

interface Setting {
  option: string;
  options: Read['options'];
}

interface Prepared {
  rows: number;
  /** The median of exp(entropy): about how many rows share a query's attention. */
  spread: number;
  settings: Setting[];
}

export interface AttentionPoint extends Setting, Outcome {}

export interface AttentionRun extends Omit<Prepared, 'settings'> {
  name: Name;
  points: AttentionPoint[];
  /** For each size of call, the fastest setting that is good enough, raced against the others. */
  races: {
    size: number;
    best: AttentionPoint;
    exact: number;
    dense: { seconds: number; way: string };
  }[];
}

async function settingsOf(memory: AttentionMemory, sample: Float32Array): Promise<Setting[]> {
  const few = sample.subarray(0, 64 * DIMENSION);
  const closed = await memory.attend(few, { ...WINDOW, gate: Array<boolean>(64).fill(false) });
  const local = closed.map(({ logSumExp }) => logSumExp);
  const skips = [];
  for (const share of [0.5, 0.9, 0.99])
    skips.push(await memory.calibrateSkip(few, { ...WINDOW, share }));
  const [blocks, lists] = [
    [2, 8, 32, 128, 512],
    [1, 4, 16, 64],
  ];
  const options: Record<string, Read['options'][]> = {
    'Blocks by mean': blocks.map((count) => ({ select: { blocks: count } })),
    'Blocks by bound': blocks.map((count) => ({ select: { blocks: count, by: 'bound' } })),
    'Blocks by mean, revised': blocks.map((count) => ({ select: { blocks: count }, window: 4 })),
    'Lists by centroid': lists.map((count) => ({ select: { lists: count, by: 'centroid' } })),
    'Lists by router': lists.map((count) => ({ select: { lists: count } })),
    'Lists and monopole': lists.map((count) => ({ select: { lists: count }, tail: 'monopole' })),
    'Lists and dipole': lists.map((count) => ({ select: { lists: count }, tail: 'dipole' })),
    Votes: [4, 64, 512].map((k) => ({ select: { votes: { k, keep: STEP * k } } })),
    Skip: skips.map((skip) => ({ skip })),
    Gate: [0.5, 0.8, 0.95].map((share) => ({ gate: { logSumExp: quantile(local, share) } })),
  };
  return Object.entries(options).flatMap(([option, all]) =>
    all.map((own) => ({ option, options: { ...WINDOW, ...own } })),
  );
}

async function fill(database: Database, name: Name): Promise<Setting[]> {
  const matrix = async (part: string): Promise<Float32Array> =>
    new Float32Array((await readMatrix(cachePath('attention', name, `${part}.fbin`))).buffer);
  const memory = await AttentionMemory.create(database, name, {
    keyDimension: DIMENSION,
    valueDimension: DIMENSION,
  });
  await memory.append(await matrix('keys'), await matrix('values'));
  const sampleQueries = await matrix('sample');
  await memory.optimize({ ...WINDOW, sampleQueries });
  return settingsOf(memory, sampleQueries).finally(() => memory.close());
}

async function prepare(): Promise<Record<Name, Prepared>> {
  const [folder, path] = [
    cachePath('attention', 'nearlist'),
    cachePath('attention', 'prepared.json'),
  ];
  const saved = await readJson<Record<Name, Prepared>>(path);
  if (saved) return saved;
  await rm(folder, { recursive: true, force: true });
  const [database, prepared] = [await open(folder), {} as Record<Name, Prepared>];
  await withPython('attention', ALL_CORES, async (python) => {
    for (const name of Object.keys(DATA) as Name[])
      prepared[name] = {
        ...(await python.ask<Prepared>('prepare', { name })),
        settings: await fill(database, name),
      };
  }).finally(() => database.close());
  await writeJson(path, prepared);
  return prepared;
}

const fastestGood = (points: AttentionPoint[]): AttentionPoint | undefined =>
  points
    .filter((point) => point.relativeSquaredError < GOOD)
    .sort((a, b) => a.seconds - b.seconds)[0];

async function run(
  name: Name,
  { settings, ...facts }: Prepared,
  nearlist: WorkerProcess,
  peer: WorkerProcess,
): Promise<AttentionRun> {
  const read = (size: number, { options }: Setting, calls?: number) =>
    nearlist.ask<Outcome>('read', { name, size, options, calls });
  const [points, races] = [[] as AttentionPoint[], [] as AttentionRun['races']];
  const exact = { option: 'Exact', options: {} };
  // Neither process may still be starting while the other is timed.
  await peer.ask('dense', { name, size: STEP });
  await read(STEP, exact);
  for (const setting of [exact, ...settings]) {
    await read(STEP, setting, 1);
    points.push({ ...setting, ...(await read(STEP, setting)) });
  }
  for (const size of [STEP, BATCH]) {
    // What votes and revisions give depends on the size of a call.
    const isSame = ({ option, options }: Setting) =>
      size === STEP || !(options.window || option === 'Votes');
    const best = fastestGood(points.filter(isSame)) ?? points[0];
    const { way } = await peer.ask<{ way: string }>('dense', { name, size });
    const [ours, whole, dense] = await race<{ seconds: number }>(
      [
        () => read(size, best),
        () => read(size, exact, 8),
        () => peer.ask('dense', { name, size, way }),
      ],
      3,
    );
    races.push({
      size,
      best: { ...best, ...ours },
      exact: whole.seconds,
      dense: { ...dense, way },
    });
  }
  return { name, ...facts, points, races };
}

function spell({ option, options: { select } }: Setting): string {
  const count: unknown = typeof select === 'object' && Object.values(select)[0];
  return typeof count === 'number' ? `${option}: ${count}` : option;
}

const errorText = (error: number): string => (error < 1e-4 ? '< 0.0001' : error.toFixed(4));

export const attention: Benchmark<AttentionRun[]> = {
  page: 'attention.md',
  prepare,

  async measure() {
    const runs: AttentionRun[] = [];
    for (const [name, prepared] of Object.entries(await prepare()))
      await withPython('attention', 1, (peer) =>
        withNode('attention', 1, async (nearlist) =>
          runs.push(await run(name as Name, prepared, nearlist, peer)),
        ),
      );
    return runs;
  },

  async report(runs) {
    const options = [...new Set(runs[0].points.map(({ option }) => option))];
    const plots = runs.map(async (own) => ({
      heading: DATA[own.name],
      file: `attention-${own.name}.svg`,
      svg: await attentionPlot(`${DATA[own.name]}: ${format.count(own.rows)} rows`, own),
    }));
    return {
      checks: runs
        .filter(({ name }) => name === 'peaked')
        .flatMap(({ races }) => races)
        .map(({ size, best, dense }) =>
          atLeast(
            `Speed ÷ dense on peaked synthetic keys, ${size} queries a call`,
            dense.seconds / best.seconds,
            5,
            format.ratio,
          ),
        ),
      tables: [
        {
          title: 'The fastest read that is good enough',
          note: `One core, ${DIMENSION} dimensions, ${BATCH} held-out queries, the median of 3 interleaved rounds. Good enough is a relative squared error under ${GOOD} against float64. Dense is the fastest of four ways through BLAS. The spread is about how many rows share a query's attention: the median of exp(entropy).`,
          header: [
            'Data',
            'Rows',
            'Spread',
            'Queries a call',
            'Read',
            'Error',
            'Time',
            'Exact',
            'Dense',
            'Its fastest way',
          ],
          rows: runs.flatMap(({ name, rows, spread, races }) =>
            races.map(({ size, best, exact, dense }) => [
              DATA[name],
              ...[rows, spread, size].map(format.count),
              spell(best),
              errorText(best.relativeSquaredError),
              ...[best.seconds, exact, dense.seconds].map(format.milliseconds),
              dense.way,
            ]),
          ),
        },
        {
          title: 'Each option',
          note: `Speed ÷ dense at the option's fastest setting that is good enough, or else the least error that it reached. ${STEP} queries a call, one pass. Every read but the exact one has a prefix of ${WINDOW.prefix} and ${WINDOW.recent} recent rows; tails go with the router, and revisions reach back 3 steps.`,
          header: ['Option', ...runs.map(({ name }) => DATA[name])],
          rows: options.map((option) => [
            option,
            ...runs.map(({ points, races: [{ dense }] }) => {
              const own = points.filter((point) => point.option === option);
              const best = fastestGood(own);
              return best
                ? format.ratio(dense.seconds / best.seconds)
                : `error ${format.exponent(Math.min(...own.map((point) => point.relativeSquaredError)))}`;
            }),
          ]),
        },
      ],
      plots: await Promise.all(plots),
    };
  },
};
