// The time of one decoder step's lookup in the translation datastore, beside Faiss at equal recall.
import { rm } from 'node:fs/promises';
import { open } from 'nearlist';
import type { TokenMemoryOptions } from 'nearlist/memory';
import { cachePath } from '../paths.js';
import { atLeast } from '../report/check.js';
import * as format from '../report/format.js';
import type { WorkerProcess } from '../workers/worker-process.js';
import { askPython, type Benchmark, race, withNode, withPython } from './harness.js';
import { imported, PAGE, prepareCorpus } from './knn-mt.js';

const STEP = { beam: 4, k: 8 };
/** All have codes of 64 bytes. The first is what kNN-MT toolkits build. */
const FAISS_INDEXES = [
  'IVF1024,PQ64np',
  'OPQ128,IVF1024,PQ64np',
  ...[512, 1024, 2048].flatMap((lists) =>
    ['fs', 'fsr'].map((scan) => `OPQ128,IVF${lists},PQ128x4${scan}`),
  ),
];
const ROUNDS = 9;
const PROBES = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64];
/** The two are compared at a share of the highest recall that some of Faiss's indexes reach. */
const LEVELS = [
  { rival: "the toolkits' Faiss index", indexes: FAISS_INDEXES.slice(0, 1), share: 0.95 },
  ...[0.85, 0.95, 0.99].map((share) => ({ rival: "Faiss's best", indexes: FAISS_INDEXES, share })),
];

interface Point {
  setting: Record<string, string | number>;
  recall: number;
  seconds: number;
}

const fastestAt = (points: Point[], recall: number, count = 1): Point[] =>
  points
    .filter((point) => point.recall >= recall)
    .sort((a, b) => a.seconds - b.seconds)
    .slice(0, count);

async function faissPoints(faiss: WorkerProcess): Promise<Point[]> {
  const points: Point[] = [];
  for (const index of FAISS_INDEXES) {
    for (const way of index.includes('x4') ? [0, 10, 12].map((implem) => ({ implem })) : [{}]) {
      for (let [at, last] = [0, 0]; at < PROBES.length; at++) {
        const setting = { index, probes: PROBES[at], ...way };
        const { recall } =
          points[
            points.push({
              setting,
              ...(await faiss.ask<Omit<Point, 'setting'>>('search', { ...STEP, ...setting })),
            }) - 1
          ];
        if (recall < last + 0.001) break;
        last = recall;
      }
    }
  }
  return points;
}

const MEMORIES: {
  name: string;
  index: TokenMemoryOptions['index'];
  settings: Point['setting'][];
}[] = [
  { name: 'Default', index: {}, settings: PROBES.slice(0, 12).map((probes) => ({ probes })) },
  {
    name: "`rerank: 'int8'`",
    index: { rerank: 'int8' },
    settings: [2, 3, 4, 5, 6, 7, 8, 12].map((probes) => ({ probes, candidates: 8 * probes })),
  },
];

interface Lookups {
  version: string;
  /** For each of `MEMORIES`. */
  bytes: number[];
  levels: { recall: number; theirs: Point; ours: (Point | null)[] }[];
  unset: Point;
}

async function compare(
  faiss: WorkerProcess,
  nearlist: WorkerProcess,
): Promise<Omit<Lookups, 'bytes'>> {
  const { version } = await faiss.ask<{ version: string }>('prepare', { indexes: [] });
  const ask = (call: string, name: string, setting: object) =>
    nearlist.ask<Point>(call, { name, beam: STEP.beam, options: { k: STEP.k, ...setting } });
  const pointOf = async (name: string, setting: Point['setting']): Promise<Point> => ({
    ...(await ask('measureRecall', name, setting)),
    setting,
  });
  const laneOf = (name: string, point: Point) => async () => ({
    ...point,
    ...(await ask('search', name, point.setting)),
  });
  const ours: Point[][] = MEMORIES.map(() => []);
  for (const [at, { name, settings }] of MEMORIES.entries())
    for (const setting of settings) ours[at].push(await pointOf(name, setting));
  const [all, levels] = [await faissPoints(faiss), [] as Lookups['levels']];
  for (const { indexes, share } of LEVELS) {
    const theirs = all.filter(({ setting }) => indexes.includes(String(setting.index)));
    const recall = share * Math.max(...theirs.map(({ recall }) => recall));
    const firsts = ours.map((points) => points.find((point) => point.recall >= recall));
    const lanes = firsts.flatMap((point, at) => (point ? [laneOf(MEMORIES[at].name, point)] : []));
    const finalists = fastestAt(theirs, recall, 3).map((point) => async () => ({
      ...point,
      ...(await faiss.ask<object>('search', { ...STEP, ...point.setting })),
    }));
    const timed = await race<Point>([...lanes, ...finalists], ROUNDS);
    const own = firsts.map((point) => (point ? timed.splice(0, 1)[0] : null));
    levels.push({ recall, ours: own, theirs: fastestAt(timed, 0)[0] });
  }
  const [{ name }] = MEMORIES;
  const [unset] = await race([laneOf(name, await pointOf(name, {}))], ROUNDS);
  return { version, levels, unset };
}

function spell({ setting }: Point): string {
  return Object.entries(setting)
    .map(([name, value]) => (name === 'index' ? `\`${value}\`` : `${name} ${value}`))
    .join(', ');
}

export const tokenLookup: Benchmark<Lookups> = {
  page: PAGE,
  prepare: () =>
    prepareCorpus().then(() => askPython('token_lookup', 'prepare', { indexes: FAISS_INDEXES })),

  async measure() {
    const [{ dimension }, folder] = [await prepareCorpus(), cachePath('translation', 'nearlist')];
    await rm(folder, { recursive: true, force: true });
    const [database, bytes] = [await open(folder), [] as number[]];
    for (const { name, index } of MEMORIES) {
      const { memoryBytes, entries } = await (
        await imported(database, name, { dimension, index })
      ).stats();
      bytes.push(memoryBytes / entries);
    }
    await database.close();
    const compared = await withPython('token_lookup', 1, (faiss) =>
      withNode('token-lookup', 1, (nearlist) => compare(faiss, nearlist)),
    );
    return { ...compared, bytes };
  },

  report: ({ version, bytes, levels, unset }) => ({
    checks: MEMORIES.flatMap(({ name }, at) =>
      levels.map(({ recall, ours, theirs }, level) =>
        atLeast(
          `Steps a second ÷ ${LEVELS[level].rival}, at recall ${format.recall(recall)}: ${name}`,
          theirs.seconds / (ours[at]?.seconds ?? Infinity),
          2,
          format.ratio,
        ),
      ),
    ),
    tables: [
      {
        title: 'The lookup of a step',
        note:
          `One core, ${STEP.beam} queries a step, recall@${STEP.k} of 1,000 test states, the median of ${ROUNDS} interleaved rounds. The first level is 95% of the highest recall of the index that kNN-MT toolkits build. The others are 85%, 95% and 99% of the highest that any of Faiss's reaches. ` +
          `nearlist's time is that of \`distribution\`; that of Faiss ${version} is its search alone, with the fastest of ${FAISS_INDEXES.length} indexes. Their codes take 64 bytes, and nearlist's default ones 128. ` +
          `With no option set, a step takes ${format.milliseconds(unset.seconds)} at a recall of ${format.recall(unset.recall)}. With \`rerank: 'int8'\` an entry takes ${format.bytes(bytes[1])} of memory.`,
        header: ['Recall of at least', 'Index', 'Setting', 'Recall', 'Time'],
        rows: levels.flatMap(({ recall, ours, theirs }) =>
          [...ours, theirs].map((point, at) => [
            format.recall(recall),
            MEMORIES.at(at)?.name ?? 'Faiss',
            point ? spell(point) : format.ABSENT,
            format.recall(point?.recall),
            format.milliseconds(point?.seconds),
          ]),
        ),
      },
    ],
  }),
};
