// Slot memories beside exact kNN, which keeps every pair, and a FIFO of as many bytes as they have.
import type { Database } from 'nearlist';
import { SlotMemory, type SlotMemoryOptions } from 'nearlist/memory';
import { secondsOf, withScratchDatabase } from '../in-process.js';
import { atLeast } from '../report/check.js';
import * as format from '../report/format.js';
import { mean } from '../statistics.js';
import { counting, gaussians, uniforms } from './draws.js';
import { type Benchmark, race } from './harness.js';

const PAGE = 'slots.md';
const DIMENSION = 64;
const PAIR_BYTES = 8 * DIMENSION;
/** What 4,096 slots of sparse-delta take, with their projections. */
const BYTES = 4 * (4096 + 128) * DIMENSION;
const SIZES = [250, 1000, 2000, 4000, 8000, 16_000];
const [QUERIES, NOISE, NEEDLES, FILLERS] = [1000, 0.5, 64, 8000];
/** A softmax must be sharp to tell keys of length 1 apart. */
const SCALE = 30;

type Rows = Float32Array[];

interface Store {
  write(keys: Rows, values: Rows): Promise<unknown>;
  read(queries: Rows): Promise<Float32Array>;
}

interface Contestant {
  label: string;
  /** Also gives the bytes of its state, if they are fixed. */
  create: (database: Database) => Promise<Store & { bytes?: number }>;
}

function slots(options: Partial<SlotMemoryOptions>, detail = '', passes = 1): Contestant {
  const label = `\`${options.preset}\`${detail}`;
  const isSoftmax = ['raven', 'mosa', 'sliding-window'].includes(String(options.preset));
  return {
    label,
    async create(database) {
      const memory = await SlotMemory.create(database, label, {
        keyDimension: DIMENSION,
        valueDimension: DIMENSION,
        ...options,
      });
      return {
        bytes: (await memory.stats()).memoryBytes,
        async write(keys, values) {
          for (let pass = 0; pass < passes; pass++) await memory.write(keys, values);
        },
        read: (queries) => memory.read(queries, isSoftmax ? { scale: SCALE } : {}),
      };
    },
  };
}

/** A collection of the keys, searched exactly, and the value of the nearest. */
function nearestKey(label: string, rows?: number): Contestant {
  return {
    label,
    async create(database) {
      const window = rows === undefined ? undefined : { rows };
      const index = { rerank: 'f32' } as const;
      const keys = await database.createCollection(label, {
        dimension: DIMENSION,
        metric: 'dot',
        window,
        index,
      });
      await keys.pauseUpkeep();
      const values: Rows = [];
      return {
        bytes: rows && rows * PAIR_BYTES,
        write: (more, own) =>
          keys.upsert(more.map((vector, at) => ({ id: values.push(own[at]) - 1, vector }))),
        async read(queries) {
          const out = new Float32Array(queries.length * DIMENSION);
          const found = await keys.searchBatch(queries, { k: 1, exact: true });
          found.forEach(([{ id }], at) => out.set(values[Number(id)], at * DIMENSION));
          return out;
        },
      };
    },
  };
}

/** How many slots fit, when each has so many values beside its pair. */
const fitting = (more: number): number => Math.floor(BYTES / (PAIR_BYTES + 4 * more));

const CONTESTANTS = [
  nearestKey('Exact kNN'),
  nearestKey('FIFO, by exact kNN', fitting(0)),
  slots({ preset: 'sparse-delta' }),
  slots({ preset: 'fw-pkm', slots: 4096 }),
  slots({ preset: 'fw-pkm', slots: 4096 }, ', 4 passes', 4),
  slots({ preset: 'fast-weights', order: 32 }),
  slots({ preset: 'linear-attention', order: 32 }),
  slots({ preset: 'raven', slots: fitting(1 + DIMENSION) }),
  slots({ preset: 'mosa', slots: fitting(2) }),
  slots({ preset: 'sliding-window', slots: fitting(1) }),
];

function unit(row: Float32Array): Float32Array {
  const length = Math.hypot(...row);
  return row.map((value) => value / length);
}

function directions(seed: string, count: number): Rows {
  const values = gaussians(seed, count * DIMENSION);
  return counting(count).map((at) => unit(values.subarray(at * DIMENSION, (at + 1) * DIMENSION)));
}

/** The share of reads that are nearer in angle to their own value than to any other. */
type Judge = (queries: Rows, answers: number[]) => Promise<number>;

/** Gives `work` a new store to write to and to judge. */
function withStore<T>(
  contestant: Contestant,
  work: (
    write: (keys: Rows, values: Rows) => Promise<void>,
    judge: Judge,
    bytes?: number,
  ) => Promise<T>,
): Promise<T> {
  return withScratchDatabase({ durability: 'buffered' }, async (database) => {
    const [store, decoder] = [
      await contestant.create(database),
      await nearestKey('values').create(database),
    ];
    const written: Rows = [];
    const write = async (keys: Rows, values: Rows): Promise<void> => {
      written.push(...values);
      await Promise.all([store.write(keys, values), decoder.write(values, values)]);
    };
    const judge: Judge = async (queries, answers) => {
      const found = await store.read(queries);
      const reads = answers.map((_, at) => found.subarray(at * DIMENSION, (at + 1) * DIMENSION));
      const decoded = await decoder.read(reads);
      const isRight = (answer: number, at: number): boolean =>
        reads[at].some(Boolean) &&
        written[answer].every((value, own) => value === decoded[at * DIMENSION + own]);
      return mean(answers.map((answer, at) => Number(isRight(answer, at))));
    };
    return work(write, judge, store.bytes);
  });
}

interface Recalls {
  label: string;
  bytes?: number;
  /** For each of `SIZES`. */
  exact: number[];
  noisy: number[];
  /** After fillers that repeat, and after fillers that do not. */
  needles: number[];
}

async function recallsOf(contestant: Contestant): Promise<Recalls> {
  const [keys, values] = ['keys', 'values'].map((seed) => directions(seed, Math.max(...SIZES)));
  const [noise, draws] = [directions('noise', QUERIES), [...uniforms('queries', QUERIES)]];
  const result: Recalls = { label: contestant.label, exact: [], noisy: [], needles: [] };
  for (const size of SIZES)
    await withStore(contestant, async (write, judge, bytes) => {
      await write(keys.slice(0, size), values.slice(0, size));
      const answers = draws.map((draw) => Math.floor(draw * size));
      const queries = answers.map((answer) => keys[answer]);
      const blurred = queries.map((key, at) =>
        unit(key.map((value, own) => value + NOISE * noise[at][own])),
      );
      result.exact.push(await judge(queries, answers));
      result.noisy.push(await judge(blurred, answers));
      result.bytes = bytes;
    });
  for (const distinct of [8, FILLERS])
    await withStore(contestant, async (write, judge) => {
      const order = [
        ...counting(NEEDLES),
        ...counting(FILLERS).map((at) => NEEDLES + (at % distinct)),
      ];
      await write(
        order.map((at) => keys[at]),
        order.map((at) => values[at]),
      );
      result.needles.push(await judge(keys.slice(0, NEEDLES), counting(NEEDLES)));
    });
  return result;
}

export const slotRecall: Benchmark<Recalls[]> = {
  page: PAGE,

  async measure() {
    const results = [];
    for (const contestant of CONTESTANTS) results.push(await recallsOf(contestant));
    return results;
  },

  report: (results) => ({
    checks: [
      atLeast('Recall of `sparse-delta`, 1,000 pairs', results[2].exact[1], 0.95, format.recall),
    ],
    tables: [
      {
        title: 'Recall against pairs written',
        note:
          `Synthetic pairs of random unit vectors of ${DIMENSION} values, and untrained weights. ${format.count(QUERIES)} keys are drawn from all that were written, and a read is right if its own value is nearer to it in angle than any other is. ` +
          `Each memory has as many slots as fit in the same bytes, and softmax reads have a scale of ${SCALE}. The FIFO holds the last ${format.count(fitting(0))} pairs. Exact kNN holds them all, at ${PAIR_BYTES} bytes each.`,
        header: ['Memory', 'State', ...SIZES.map(format.count)],
        rows: results.map(({ label, bytes, exact }) => [
          label,
          format.megabytes(bytes),
          ...exact.map(format.recall),
        ]),
      },
      {
        title: 'Recall from noisy keys',
        note: `The same, with noise of length ${NOISE} added to each query.`,
        header: ['Memory', ...SIZES.map(format.count)],
        rows: results.map(({ label, noisy }) => [label, ...noisy.map(format.recall)]),
      },
      {
        title: 'Needles',
        note: `Recall of the first ${NEEDLES} pairs, after ${format.count(FILLERS)} more. A FIFO that dropped repeats would keep them all in the first case too.`,
        header: ['Memory', '8 pairs, repeated', 'All different'],
        rows: results.map(({ label, needles }) => [label, ...needles.map(format.recall)]),
      },
    ],
  }),
};

const BATCH = 256;

export const slotSpeed: Benchmark<{ label: string; seconds: number[] }[]> = {
  page: PAGE,

  measure: () =>
    withScratchDatabase({ threads: 1 }, async (database) => {
      const [keys, values] = ['keys', 'values'].map((seed) => directions(seed, 8000));
      const results = [];
      for (const { label, create } of CONTESTANTS.filter((own) => !own.label.includes('passes'))) {
        const store = await create(database);
        let end = 4000;
        await store.write(keys.slice(0, end), values.slice(0, end));
        const write = (count: number) =>
          store.write(keys.slice(end, end + count), values.slice(end, (end += count)));
        const read = (count: number) => store.read(keys.slice(0, count));
        const lanes = [write, read].flatMap((call) =>
          [1, BATCH].map((count) => async () => ({ seconds: await secondsOf(() => call(count)) })),
        );
        results.push({ label, seconds: (await race(lanes, 9)).map(({ seconds }) => seconds) });
      }
      return results;
    }),

  report: (results) => ({
    tables: [
      {
        title: 'Time of a call',
        note: 'The same memories after 4,000 pairs, on one thread, the median of 9 rounds. Writes are synced. The two kNN stores write only their keys to disk.',
        header: ['Memory', 'Write 1', `Write ${BATCH}`, 'Read 1', `Read ${BATCH}`],
        rows: results.map(({ label, seconds }) => [label, ...seconds.map(format.milliseconds)]),
      },
    ],
  }),
};
