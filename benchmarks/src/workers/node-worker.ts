/** Runs one Node engine for the suite. */
import { join } from 'node:path';
import { readMatrix, readShape } from '../../../dist/examples/matrix-file.js';
import type { Adapter, Context, OpenIndex, Searcher } from '../adapters/adapter.js';
import type { Metric } from '../data/dataset.js';
import { openBaseRows } from './base-rows.js';
import { collectGarbage } from './collect-garbage.js';
import { loopDelayDuring } from './loop-delay.js';
import type { Calls, SearchRequest } from './protocol.js';
import { answerCalls, type Handlers } from './replies.js';
import { timed } from './timed.js';

const [module, datasetFolder, metric, threads] = process.argv.slice(2);
const { columns: dimension } = await readShape(join(datasetFolder, 'base.fbin'));
const { createAdapter } = (await import(`../adapters/${module}.js`)) as {
  createAdapter: (context: Context) => Adapter;
};
const adapter = createAdapter({ metric: metric as Metric, dimension, threads: Number(threads) });
const indexes = new Map<string, OpenIndex>();

async function opened(folder: string): Promise<OpenIndex> {
  if (!indexes.has(folder)) indexes.set(folder, await adapter.open(folder));
  return indexes.get(folder)!;
}

/** The last queries that were read. Reading them for every round would make garbage to collect in it. */
let held: { key: string; packed: Float32Array; queries: Float32Array[] } | undefined;

async function prepareSearch(request: SearchRequest) {
  const key = [request.queries, request.first, request.count].join();
  if (held?.key !== key) {
    const { rows, buffer } = await readMatrix(request.queries, request.first, request.count);
    const packed = new Float32Array(buffer);
    const queries = Array.from({ length: rows }, (_, row) =>
      packed.subarray(row * dimension, (row + 1) * dimension),
    );
    held = { key, packed, queries };
  }
  const { queries, packed } = held;
  const index = await opened(request.folder);
  return { index, searcher: index.searcher(request), queries, packed };
}

async function oneByOne(searcher: Searcher, queries: Float32Array[], latencies: number[] = []) {
  const results = [];
  for (const query of queries) {
    const start = performance.now();
    results.push(await searcher.one(query));
    latencies.push((performance.now() - start) / 1e3);
  }
  return results;
}

const handlers: Handlers<Calls> = {
  describe: () => adapter.describe(),

  async build(request) {
    const base = await openBaseRows(datasetFolder, request);
    const [built, timing] = await timed(() => adapter.build(base, request));
    await built.finish();
    return { ...timing, loopDelays: built.loopDelays };
  },

  open: async ({ folder }) => (await timed(() => opened(folder)))[1],

  async search(request) {
    const { searcher, queries, packed } = await prepareSearch(request);
    const latencies: number[] = [];
    const [results, timing] = await timed(() =>
      request.single ? oneByOne(searcher, queries, latencies) : searcher.batch(queries, packed),
    );
    const ids = new Int32Array(queries.length * request.k).fill(-1);
    results.forEach((result, query) => ids.set(searcher.ids(result), query * request.k));
    return { ...timing, latencies, ids: Buffer.from(ids.buffer).toString('base64') };
  },

  statistics: async ({ folder }) => (await opened(folder)).statistics!(),

  mapped: async ({ folder }) => ({ bytes: (await (await opened(folder)).mappedBytes?.()) ?? 0 }),

  async inspect(request) {
    const { index, searcher, queries, packed } = await prepareSearch(request);
    const singly = await loopDelayDuring(() => oneByOne(searcher, queries));
    const batched = await loopDelayDuring(async () => searcher.batch(queries, packed));
    return { ...(await index.inspect!(request, queries)), loopDelay: Math.max(singly, batched) };
  },

  collect: collectGarbage,
};

await answerCalls(handlers);
for (const index of indexes.values()) await index.close?.();
