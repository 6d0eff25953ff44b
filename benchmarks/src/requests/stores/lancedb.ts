import { connect, Index, type Table } from '@lancedb/lancedb';
import * as arrow from 'apache-arrow';
import type { Context } from '../../adapters/adapter.js';
import { installedVersion } from '../../adapters/installed-version.js';
import { TABLE, vectorColumn } from '../../adapters/lancedb.js';
import type { Metric } from '../../data/dataset.js';
import { MAIN_GOAL } from '../../tuning/goals.js';
import type { Options } from '../../workers/protocol.js';
import { toSql } from '../conditions.js';
import type { Driver, FoundRow, Payload, RowBatch, Store } from '../store.js';

const COLUMNS: Record<Payload, string[]> = {
  ids: ['id', '_distance'],
  metadata: ['id', 'tenant', 'time', 'price', 'text', '_distance'],
  vectors: ['id', 'vector', '_distance'],
};

export function createDriver({ metric }: Context): Driver {
  return {
    describe: async () => ({ version: await installedVersion('@lancedb/lancedb') }),

    async build(folder, batches, index) {
      const connection = await connect(folder);
      let table!: Table;
      for await (const batch of batches) {
        if (table) await table.add(toArrow(batch));
        else table = await connection.createTable(TABLE, toArrow(batch));
      }
      // One fragment in place of one for each batch makes reading rows much faster.
      await table.optimize({ cleanupOlderThan: new Date() });
      await table.createIndex('vector', { config: vectorIndex(index, metric) });
      await table.createIndex('tenant', { config: Index.bitmap() });
      for (const column of ['id', 'time', 'price']) {
        await table.createIndex(column, { config: Index.btree() });
      }
      // This removes the files of the fragments that were merged.
      await table.optimize({ cleanupOlderThan: new Date() });
      connection.close();
    },

    async open(folder) {
      const connection = await connect(folder);
      return storeOf(await connection.openTable(TABLE), metric);
    },
  };
}

function vectorIndex(index: Options, distanceType: Metric): Index {
  const shared = { distanceType, numPartitions: Number(index.lists) };
  switch (index.type) {
    case 'ivf-pq':
      return Index.ivfPq({ ...shared, numSubVectors: Number(index.subVectors) });
    case 'hnsw-sq':
      return Index.hnswSq({
        ...shared,
        m: Number(index.m),
        efConstruction: Number(index.efConstruction),
      });
    default:
      throw new Error(`LanceDB has no index of type "${index.type}".`);
  }
}

function storeOf(table: Table, metric: Metric): Store<FoundRow[]> {
  return {
    searcher: (payload, search) => (vector, condition) => {
      const query = table
        .vectorSearch(vector)
        .distanceType(metric)
        .select(COLUMNS[payload])
        .limit(MAIN_GOAL.k);
      if (search.exact) query.bypassVectorIndex();
      if (search.probes) query.nprobes(Number(search.probes));
      if (search.ef)
        query.ef(Math.max(Number(search.ef), MAIN_GOAL.k * Number(search.refine ?? 1)));
      if (search.refine) query.refineFactor(Number(search.refine));
      if (condition) query.where(toSql(condition));
      return query.toArray();
    },
    get: (ids) => table.query().where(`id IN (${ids.join()})`).toArray(),
    write: (id, vectors, fields) =>
      table.add(toArrow({ ids: Int32Array.of(id), vectors, fields: [fields] })),
    rowsOf: (rows) => rows,
    close: async () => table.close(),
  };
}

export function toArrow({ ids, vectors, fields }: RowBatch): arrow.Table {
  const strings = (name: 'tenant' | 'text') =>
    arrow.vectorFromArray(
      fields.map((values) => values[name]),
      new arrow.Utf8(),
    );
  return new arrow.Table({
    id: arrow.makeVector(ids),
    vector: vectorColumn(vectors, vectors.length / ids.length),
    tenant: strings('tenant'),
    time: arrow.makeVector(Int32Array.from(fields, ({ time }) => time)),
    price: arrow.makeVector(Float64Array.from(fields, ({ price }) => price)),
    text: strings('text'),
  });
}
