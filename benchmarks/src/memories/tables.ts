// Embedding tables: what each codec costs and loses, on synthetic rows and on a real graph.
import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { type Database, open } from 'nearlist';
import { EmbeddingTable, type EmbeddingTableOptions, type LinkOptions } from 'nearlist/memory';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { secondsOf, withScratchDatabase } from '../in-process.js';
import { readJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import { atLeast, atMost } from '../report/check.js';
import * as format from '../report/format.js';
import { mean } from '../statistics.js';
import { counting, gaussians, zipfIds } from './draws.js';
import { type Benchmark, race, withPython } from './harness.js';

const PAGE = 'tables.md';

type Codec = Pick<EmbeddingTableOptions, 'codec' | 'codebooks' | 'bits'>;

const PLAIN_CODECS: Codec[] = [{ codec: 'f32' }, { codec: 'f16' }, { codec: 'int8' }];
const pq = (codebooks: number, bits: number): Codec => ({ codec: 'pq', codebooks, bits });
const labelOf = ({ codec, codebooks, bits }: Codec): string =>
  codec === 'pq' ? `PQ, ${codebooks} × ${bits} bits` : String(codec);

function relativeError(found: Float32Array, due: Float32Array): number {
  const squares = due.reduce((sum, value, at) => sum + (found[at] - value) ** 2, 0);
  return Math.sqrt(squares / due.reduce((sum, value) => sum + value ** 2, 0));
}

const [ROWS, DIMENSION, BATCH, BATCHES] = [50_000, 256, 4096, 10];
const CODECS = [...PLAIN_CODECS, pq(64, 8), pq(32, 4)];
/** None, a tenth of the rows as float32, and the default, which holds them all. */
const CACHES = [0, (4 * ROWS * DIMENSION) / 10, undefined];
const MIXED = { rows: 10_000, subRows: 5, k: 3 };
const FOLDER = cachePath('tables');

interface CodecResult {
  label: string;
  rowBytes: number;
  error: number;
  /** For each of `CACHES`. */
  caches: { seconds: number; readShare: number }[];
  singleSeconds: number;
}

async function measureCodec(
  database: Database,
  codec: Codec,
  rows: Float32Array,
): Promise<CodecResult> {
  const tables = await Promise.all(
    CACHES.map((_, at) => EmbeddingTable.open(database, `${labelOf(codec)} ${at}`)),
  );
  const whole = tables[2];
  const error = relativeError(await whole.gather(counting(ROWS)), rows);
  const trace = zipfIds('trace', 6 * BATCHES * BATCH, ROWS);
  const caches = await race(
    tables.map((table) => {
      let end = 0;
      return async () => {
        const before = await table.stats();
        const seconds = await secondsOf(async () => {
          for (let batch = 0; batch < BATCHES; batch++)
            await table.gather(trace.subarray(end, (end += BATCH)));
        });
        return {
          seconds,
          readShare: ((await table.stats()).rowsRead - before.rowsRead) / (BATCHES * BATCH),
        };
      };
    }),
  );
  const singles = async (): Promise<void> => {
    for (const id of trace.subarray(0, 500)) await whole.gather([id]);
  };
  const [single] = await race([async () => ({ seconds: (await secondsOf(singles)) / 500 })]);
  const { rowBytes } = await whole.stats();
  return { label: labelOf(codec), rowBytes, error, caches, singleSeconds: single.seconds };
}

/** MoRT's mixture over rows that a caller has gathered, unrolled for three of them. */
function mixByHand(rows: Float32Array, logits: Float32Array, scale: Float32Array): Float32Array {
  const { subRows } = MIXED;
  const width = scale.length;
  const out = new Float32Array(rows.length / subRows);
  const order = new Uint32Array(subRows);
  const gate = (rank: number): number => 1 / (1 + Math.exp(-logits[order[rank]]));
  for (let id = 0; id < logits.length / subRows; id++) {
    for (let sorted = 0; sorted < subRows; sorted++) {
      const own = id * subRows + sorted;
      let at = sorted;
      for (; at > 0 && logits[order[at - 1]] < logits[own]; at--) order[at] = order[at - 1];
      order[at] = own;
    }
    const [a, b, c] = [gate(0), gate(1), gate(2)];
    const [first, second, third] = [order[0] * width, order[1] * width, order[2] * width];
    const start = id * width;
    let squares = 0;
    for (let at = 0; at < width; at++) {
      const value = a * rows[first + at] + b * rows[second + at] + c * rows[third + at];
      out[start + at] = value;
      squares += value * value;
    }
    const factor = 1 / (Math.sqrt(squares) + 1e-6 * (a + b + c));
    for (let at = 0; at < width; at++) out[start + at] *= scale[at] * factor;
  }
  return out;
}

/** The seconds of a fused gather, of a plain one and the mixing, and of the mixing alone. */
async function measureMixing(database: Database): Promise<number[]> {
  const [table, ids] = [
    await EmbeddingTable.open(database, 'mixed'),
    zipfIds('mixed', BATCH, MIXED.rows),
  ];
  const [logits, scale] = [
    gaussians('logits', BATCH * MIXED.subRows),
    gaussians('scale', DIMENSION),
  ];
  const rows = await table.gather(ids);
  const lanes = [
    () => table.gather(ids, { logits, k: MIXED.k, normalize: true, scale }),
    async () => mixByHand(await table.gather(ids), logits, scale),
    async () => mixByHand(rows, logits, scale),
  ];
  if (relativeError(await lanes[0](), await lanes[1]()) > 1e-5)
    throw new Error('The mixtures differ.');
  // Many calls in a row, so that each lane pays for collecting its own garbage.
  const timed = lanes.map((lane) => async () => {
    let seconds = 0;
    for (let call = 0; call < BATCHES; call++) seconds += (await secondsOf(lane)) / BATCHES;
    return { seconds };
  });
  return (await race(timed)).map(({ seconds }) => seconds);
}

export const tableCodecs: Benchmark<{ codecs: CodecResult[]; mixing: number[] }> = {
  page: PAGE,

  async prepare() {
    if (existsSync(FOLDER)) return;
    const [partial, rows] = [`${FOLDER}.partial`, gaussians('rows', ROWS * DIMENSION)];
    await rm(partial, { recursive: true, force: true });
    const database = await open(partial);
    const fill = async (name: string, count: number, options: Partial<EmbeddingTableOptions>) =>
      (await EmbeddingTable.create(database, name, { dimension: DIMENSION, ...options })).put(
        counting(count),
        rows,
      );
    for (const codec of CODECS)
      for (const [at, cacheBytes] of CACHES.entries())
        await fill(`${labelOf(codec)} ${at}`, ROWS, { ...codec, cacheBytes });
    await fill('mixed', MIXED.rows, { subRows: MIXED.subRows });
    await database.close();
    await rename(partial, FOLDER);
  },

  async measure() {
    const [database, rows] = [
      await open(FOLDER, { threads: 1 }),
      gaussians('rows', ROWS * DIMENSION),
    ];
    const codecs = [];
    for (const codec of CODECS) codecs.push(await measureCodec(database, codec, rows));
    const mixing = await measureMixing(database);
    await database.close();
    await rm(FOLDER, { recursive: true });
    return { codecs, mixing };
  },

  report: ({ codecs, mixing }) => ({
    checks: [
      atMost(
        'Rows read ÷ rows asked for, with a tenth cached',
        codecs[0].caches[1].readShare,
        0.5,
        format.percent,
      ),
      atLeast(
        'Speed of fused mixing ÷ a gather and JavaScript',
        mixing[1] / mixing[0],
        1,
        format.ratio,
      ),
    ],
    tables: [
      {
        title: 'Codecs',
        note:
          `${format.count(ROWS)} synthetic Gaussian rows of ${DIMENSION} values, which are the hardest to compress. The error is the length of the differences over that of the rows. ` +
          `Rates are rows a second on one thread, in gathers of ${format.count(BATCH)} ids that follow Zipf's law, the median of 5 interleaved rounds. In brackets is the share that was read from LevelDB, whose files were in the system's cache.`,
        header: [
          'Codec',
          'Bytes',
          'Error',
          'No cache',
          `${format.megabytes(CACHES[1])} of cache`,
          'All cached',
          'One cached id',
        ],
        rows: codecs.map(({ label, rowBytes, error, caches, singleSeconds }) => [
          label,
          format.count(rowBytes),
          format.finePercent(error),
          ...caches.map(
            ({ seconds, readShare }) =>
              `${format.qps((BATCHES * BATCH) / seconds)} (${format.percent(readShare)})`,
          ),
          format.milliseconds(singleSeconds),
        ]),
      },
      {
        title: 'Mixing',
        note: `The best ${MIXED.k} of ${MIXED.subRows} cached f32 sub-rows for each of ${format.count(BATCH)} ids, normalised and scaled. One thread, the median of 5 interleaved rounds.`,
        header: ['Fused', 'A plain gather, then JavaScript', 'The JavaScript alone'],
        rows: [mixing.map(format.milliseconds)],
      },
    ],
  }),
};

const MODELS = ['TransE', 'DistMult', 'ComplEx', 'RotatE'] as const;
const LINKS = { dimension: 120, k: 100 };
const PEERED_CODECS = [pq(15, 8), pq(10, 5)];
const LINK_CODECS = [...PLAIN_CODECS, pq(30, 8), ...PEERED_CODECS];

type Query = [entity: number, relation: number, answer: number, others: number[]];

interface Graph {
  entities: number;
  triples: number;
  epochs: number;
}

interface LinkResult {
  label: string;
  /** With the codebooks. */
  bytes?: number;
  /** For each of `MODELS`. */
  mrr: number[];
}

const readGraph = async () =>
  (await readJson<Graph & { queries: Record<'head' | 'tail', Query[]> }>(
    cachePath('links', 'graph.json'),
  ))!;

async function reciprocalRank(table: EmbeddingTable, model: LinkOptions['model']): Promise<number> {
  const { buffer, columns } = await readMatrix(cachePath('links', `${model}-relations.fbin`));
  const [{ queries }, shares] = [await readGraph(), [] as number[]];
  for (const side of ['head', 'tail'] as const) {
    const own = queries[side];
    const found = await table.predictLinks(
      own.map(([entity]) => entity),
      own.map(([, relation]) => new Float32Array(buffer, 4 * relation * columns, columns)),
      { model, side, k: LINKS.k, exclude: own.map(([, , , others]) => others) },
    );
    const ranks = found.map((links, at) => 1 + links.findIndex(({ id }) => id === own[at][2]));
    shares.push(...ranks.map((rank) => rank && 1 / rank));
  }
  return mean(shares);
}

async function measureLinks(database: Database, codec: Codec): Promise<LinkResult> {
  const result: LinkResult = { label: labelOf(codec), mrr: [] };
  for (const model of MODELS) {
    const { buffer, rows } = await readMatrix(cachePath('links', `${model}.fbin`));
    const table = await EmbeddingTable.create(database, model, {
      dimension: LINKS.dimension,
      ...codec,
    });
    await table.put(counting(rows), new Float32Array(buffer));
    result.mrr.push(await reciprocalRank(table, model));
    const { rowBytes, codebookBytes } = await table.stats();
    result.bytes = rows * rowBytes + codebookBytes;
    await EmbeddingTable.drop(database, model);
  }
  return result;
}

export const linkPrediction: Benchmark<Graph & { ours: LinkResult[]; peers: LinkResult[] }> = {
  page: PAGE,
  prepare: () =>
    withPython('links', 1, (worker) => worker.ask('prepare', { ...LINKS, models: MODELS })),

  async measure() {
    const [ours, peers] = [[] as LinkResult[], [] as LinkResult[]];
    await withScratchDatabase({}, async (database) => {
      for (const codec of LINK_CODECS) ours.push(await measureLinks(database, codec));
    });
    await withPython('links', 1, async (worker) => {
      for (const codec of [undefined, ...PEERED_CODECS]) {
        const mrr = [];
        for (const model of MODELS)
          mrr.push(
            (await worker.ask<{ mrr: number }>('reciprocal_rank', { ...LINKS, ...codec, model }))
              .mrr,
          );
        peers.push({ label: codec ? `Faiss's ${labelOf(codec)}` : 'PyTorch, float64', mrr });
      }
    });
    const { entities, triples, epochs } = await readGraph();
    return { entities, triples, epochs, ours, peers };
  },

  report: ({ entities, triples, epochs, ours, peers }) => ({
    checks: [
      atMost(
        'Filtered MRR of f32, greatest difference from float64',
        Math.max(...ours[0].mrr.map((own, at) => Math.abs(own - peers[0].mrr[at]))),
        0.001,
        format.recall,
      ),
    ],
    tables: [
      {
        title: 'Links in WordNet',
        note:
          `Filtered MRR at ${LINKS.k}, at both ends of 1,000 held-out triples. The graph is Princeton's WordNet 3.0 (Debian's \`wordnet-base\`): 11 relations among the ${format.count(entities)} synsets that have 4 or more such links. ` +
          `Each model has ${LINKS.dimension} values a row, and was trained for ${epochs} epochs on ${format.count(triples)} triples, without tuning, and compressed afterwards. ` +
          'Many triples are symmetric and have their mirror image in training, so these figures do not compare with those published for WN18RR. Sizes count the codebooks, and not the ids.',
        header: ['Rows', 'Size', 'Compression', ...MODELS],
        rows: [...ours, ...peers].map(({ label, bytes, mrr }) => [
          label,
          format.megabytes(bytes),
          format.ratio(bytes && (4 * entities * LINKS.dimension) / bytes),
          ...mrr.map(format.recall),
        ]),
      },
    ],
  }),
};
