/** Runs one engine for the `requests` section. */
import { join } from 'node:path';
import { readShape } from '../../../dist/examples/matrix-file.js';
import type { Context } from '../adapters/adapter.js';
import type { Metric } from '../data/dataset.js';
import { Client } from '../requests/client.js';
import { createFieldSource } from '../requests/fields.js';
import type { RequestCalls } from '../requests/protocol.js';
import type { Driver, RowBatch } from '../requests/store.js';
import { readVectors, newVector } from '../requests/vectors.js';
import { openBaseRows } from './base-rows.js';
import { collectGarbage } from './collect-garbage.js';
import type { Calls } from './protocol.js';
import { answerCalls, type Handlers } from './replies.js';
import { timed } from './timed.js';

const [module, datasetFolder, metric, threads] = process.argv.slice(2);
const { rows, columns: dimension } = await readShape(join(datasetFolder, 'base.fbin'));
const queries = await readVectors(datasetFolder, 'queries.fbin');
const { createDriver } = (await import(`../requests/stores/${module}.js`)) as {
  createDriver: (context: Context) => Driver;
};
const driver = createDriver({ metric: metric as Metric, dimension, threads: Number(threads) });
let client: Client | undefined;

const handlers: Handlers<RequestCalls & Pick<Calls, 'describe' | 'build' | 'collect'>> = {
  describe: () => driver.describe(),

  async build(request) {
    const base = await openBaseRows(datasetFolder, request);
    const fieldsOf = createFieldSource();
    async function* batches(): AsyncIterable<RowBatch> {
      for await (const { ids, vectors } of base.batches()) {
        yield { ids, vectors, fields: Array.from(ids, fieldsOf) };
      }
    }
    const [, timing] = await timed(() => driver.build(request.folder, batches(), request.index));
    return timing;
  },

  async open({ folder, settings }) {
    const [hits, timing] = await timed(async () => {
      client = new Client(await driver.open(folder), rows, queries);
      return client.store.searcher('ids', settings.none)(queries[0]);
    });
    if (client!.store.rowsOf(hits).length === 0) throw new Error('The first search found nothing.');
    return timing;
  },

  async prepareWrites() {
    const base = await readVectors(datasetFolder, 'base.fbin');
    const fieldsOf = createFieldSource();
    client!.newRow = (id) => ({ vector: newVector(base, id), fields: fieldsOf(id) });
    return collectGarbage();
  },

  async find(request) {
    const [found, timing] = await timed(() => client!.find(request));
    return { ...timing, found, written: client!.written };
  },

  round: (request) => client!.round(request),

  mapped: async () => ({ bytes: (await client!.store.mappedBytes?.()) ?? 0 }),

  collect: collectGarbage,
};

await answerCalls(handlers);
await client?.store.close();
