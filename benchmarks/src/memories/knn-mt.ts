// kNN-MT on T5 and Debian's message catalogues: the quality of translations, and the time of a lookup.
import { rm } from 'node:fs/promises';
import { type Database, open } from 'nearlist';
import {
  importDatastore,
  TokenMemory,
  type TokenMemoryOptions,
  type TokenMemoryStats,
} from 'nearlist/memory';
import { withLocalServer } from '../../../dist/examples/local-server.js';
import { secondsOf, withScratchFolder } from '../in-process.js';
import { cachePath } from '../paths.js';
import { atLeast, atMost } from '../report/check.js';
import * as format from '../report/format.js';
import type { WorkerProcess } from '../workers/worker-process.js';
import { ALL_CORES, askPython, type Benchmark, race, withNode, withPython } from './harness.js';

const PAGE = 'knn-mt.md';

interface Corpus {
  model: string;
  dimension: number;
  store: number;
  tuning: number;
  test: number;
}

const prepareCorpus = (): Promise<Corpus> => askPython<Corpus>('translation', 'prepare');

async function imported(
  database: Database,
  name: string,
  options: TokenMemoryOptions,
): Promise<TokenMemory> {
  const memory = await TokenMemory.create(database, name, options);
  await importDatastore(memory, {
    keys: cachePath('translation', 'keys.npy'),
    tokens: cachePath('translation', 'vals.npy'),
  });
  await memory.optimize();
  return memory;
}

type Scores = Record<'bleu' | 'chrf' | 'accuracy' | 'perplexity', number> &
  Partial<Record<'k' | 'temperature' | 'lambda', number>> & { signature: string };

const SYSTEMS = {
  'The model alone': {},
  'kNN, exact search': { memory: 'exact', lookup: { exact: true } },
  'kNN, default index': { memory: 'default', lookup: { adapter: false } },
  'CLKNN, default index': { memory: 'default', lookup: {} },
};

export const translation: Benchmark<{
  corpus: Corpus;
  stats: TokenMemoryStats;
  losses: object;
  scores: Scores[];
}> = {
  page: PAGE,
  prepare: prepareCorpus,

  measure: () =>
    withScratchFolder(async (folder) => {
      const [corpus, database] = [await prepareCorpus(), await open(folder)];
      await imported(database, 'exact', { dimension: corpus.dimension, index: { rerank: 'f32' } });
      const memory = await imported(database, 'default', { dimension: corpus.dimension });
      const [losses, stats, scores] = [
        await memory.trainAdapter(),
        await memory.stats(),
        [] as Scores[],
      ];
      await database.close();
      await withLocalServer(folder, [], (address) =>
        withPython('translation', ALL_CORES, async (worker) => {
          for (const [name, system] of Object.entries(SYSTEMS))
            console.error(
              ' ',
              name,
              scores[scores.push(await worker.ask<Scores>('evaluate', { address, ...system })) - 1]
                .bleu,
            );
        }),
      );
      return { corpus, stats, losses, scores };
    }),

  report({ corpus, stats, scores }) {
    const [alone, exact, indexed] = scores;
    const each = (bytes: number | undefined): string =>
      format.bytes(bytes && bytes / stats.entries);
    return {
      checks: [
        atLeast('BLEU with kNN − alone', indexed.bleu - alone.bleu, 0, format.exponent),
        atMost(
          'BLEU with exact search − with the index',
          exact.bleu - indexed.bleu,
          0.5,
          format.exponent,
        ),
      ],
      tables: [
        {
          title: 'Translation',
          note:
            `${corpus.model}, English to German, 4 beams, over gRPC. The datastore has ${format.count(stats.entries)} tokens of ${format.count(corpus.store)} sentences; ` +
            `each system is tuned on ${corpus.tuning} others, and tested on ${corpus.test}. Accuracy and perplexity are of the references' tokens. BLEU is \`${alone.signature.replaceAll('|', ' ')}\`. ` +
            `An entry takes ${each(stats.keys.memoryBytes)} of memory and ${each(stats.keys.diskBytes)} of disk, and behind the adapter another ${each(stats.adapted?.memoryBytes)} and ${each(stats.adapted?.diskBytes)}.`,
          header: [
            'System',
            'BLEU',
            'chrF',
            'Token accuracy',
            'Perplexity',
            'k',
            'Temperature',
            'λ',
          ],
          rows: Object.keys(SYSTEMS).map((name, at) => {
            const { bleu, chrf, accuracy, perplexity, k, temperature, lambda } = scores[at];
            return [
              name,
              ...[bleu, chrf].map(format.exponent),
              format.recall(accuracy),
              format.exponent(perplexity),
              format.count(k),
              format.qps(temperature),
              format.exponent(lambda),
            ];
          }),
        },
      ],
    };
  },
};

const STEP = { beam: 4, k: 8 };
/** All have codes of 64 bytes. The first is what kNN-MT toolkits build. */
const FAISS_INDEXES = [
  'IVF1024,PQ64np',
  'OPQ128,IVF1024,PQ64np',
  ...[512, 1024, 2048].flatMap((lists) =>
    ['fs', 'fsr'].map((scan) => `OPQ128,IVF${lists},PQ128x4${scan}`),
  ),
];
const PROBES = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
/** These are the shares of Faiss's highest recall at which the two are compared. */
const LEVELS = [0.85, 0.95, 0.99];

interface Point {
  setting: object;
  recall: number;
  seconds: number;
}

interface Match {
  recall: number;
  ours?: Point;
  theirs: Point;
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

export const tokenLookup: Benchmark<{
  version: string;
  rows: Match[];
  unset: Point;
  buildSeconds: number;
}> = {
  page: PAGE,
  prepare: () =>
    prepareCorpus().then(() => askPython('token_lookup', 'prepare', { indexes: FAISS_INDEXES })),

  async measure() {
    const [{ dimension }, folder] = [await prepareCorpus(), cachePath('translation', 'nearlist')];
    await rm(folder, { recursive: true, force: true });
    const database = await open(folder);
    const buildSeconds = await secondsOf(() =>
      imported(database, 'default', { dimension }),
    ).finally(() => database.close());
    return withPython('token_lookup', 1, (faiss) =>
      withNode('token-lookup', 1, async (nearlist) => {
        const { version } = await faiss.ask<{ version: string }>('prepare', { indexes: [] });
        const search = (options: object) =>
          nearlist.ask<{ seconds: number }>('search', {
            beam: STEP.beam,
            options: { k: STEP.k, ...options },
          });
        const ours: Point[] = [];
        for (const setting of [{}, ...PROBES.slice(0, 8).map((probes) => ({ probes }))])
          ours.push({
            setting,
            ...(await nearlist.ask<{ recall: number }>('measureRecall', {
              options: { k: STEP.k, ...setting },
            })),
            ...(await search(setting)),
          });
        const [theirs, rows] = [await faissPoints(faiss), [] as Match[]];
        for (const recall of LEVELS.map(
          (share) => share * Math.max(...theirs.map(({ recall }) => recall)),
        )) {
          const [own, finalists] = [
            ours
              .slice(1)
              .filter((point) => point.recall >= recall)
              .slice(0, 1),
            fastestAt(theirs, recall, 3),
          ];
          const timed = await race<Point>([
            ...own.map((point) => async () => ({ ...point, ...(await search(point.setting)) })),
            ...finalists.map((point) => async () => ({
              ...point,
              ...(await faiss.ask<object>('search', { ...STEP, ...point.setting })),
            })),
          ]);
          rows.push({
            recall,
            ours: own.length > 0 ? timed[0] : undefined,
            theirs: fastestAt(timed.slice(own.length), 0)[0],
          });
        }
        const [unset] = await race([async () => ({ ...ours[0], ...(await search({})) })]);
        return { version, rows, unset, buildSeconds };
      }),
    );
  },

  report({ version, rows, unset, buildSeconds }) {
    const spell = ({ setting }: Point): string =>
      Object.entries(setting)
        .map(([name, value]) => (name === 'index' ? `\`${value}\`` : `${name} ${value}`))
        .join(', ');
    return {
      checks: rows.map(({ recall, ours, theirs }) =>
        atLeast(
          `Steps a second ÷ Faiss, recall ${format.recall(recall)}`,
          ours ? theirs.seconds / ours.seconds : 0,
          2,
          format.ratio,
        ),
      ),
      tables: [
        {
          title: 'The lookup of a step',
          note:
            `One core, ${STEP.beam} queries a step, recall@${STEP.k} of 1,000 test states, the median of 5 interleaved rounds. nearlist's time is that of \`distribution\`; that of Faiss ${version} is its search alone, with the fastest of ${FAISS_INDEXES.length} indexes with 64-byte codes. ` +
            `With no option set, a step takes ${format.milliseconds(unset.seconds)} at a recall of ${format.recall(unset.recall)}. Importing and indexing take ${format.seconds(buildSeconds)}.`,
          header: ['Recall of at least', 'nearlist', 'Recall', 'Time', 'Faiss', 'Recall', 'Time'],
          rows: rows.map(({ recall, ours, theirs }) => [
            format.recall(recall),
            ...[ours, theirs].flatMap((point) => [
              point ? spell(point) : format.ABSENT,
              format.recall(point?.recall),
              format.milliseconds(point?.seconds),
            ]),
          ]),
        },
      ],
    };
  },
};
