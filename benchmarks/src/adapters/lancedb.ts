import { connect, Index, type Table } from '@lancedb/lancedb';
import * as arrow from 'apache-arrow';
import type { Batch } from '../workers/base-rows.js';
import type { SearchRequest } from '../workers/protocol.js';
import type { Adapter, Context, Searcher } from './adapter.js';
import { installedVersion } from './installed-version.js';

export const TABLE = 'vectors';

export function vectorColumn(vectors: Float32Array, dimension: number): arrow.Vector {
  const item = new arrow.Field('item', new arrow.Float32(), true);
  const type = new arrow.FixedSizeList(dimension, item);
  const child = arrow.makeData({ type: new arrow.Float32(), data: vectors });
  return arrow.makeVector(arrow.makeData({ type, length: vectors.length / dimension, child }));
}

export function createAdapter({ metric, dimension }: Context): Adapter {
  function toArrow({ ids, vectors, column }: Batch): arrow.Table {
    return new arrow.Table({
      id: arrow.makeVector(ids),
      vector: vectorColumn(vectors, dimension),
      ...(column && { [column.name]: arrow.makeVector(column.values) }),
    });
  }

  function searcher(
    table: Table,
    { k, search, filter }: SearchRequest,
  ): Searcher<{ id: number }[]> {
    async function one(query: Float32Array) {
      const request = table
        .vectorSearch(query)
        .distanceType(metric)
        .nprobes(Number(search.probes))
        .refineFactor(Math.ceil(Number(search.candidates) / k))
        .select(['id', '_distance'])
        .limit(k);
      // A `where` is a prefilter by default.
      if (filter) {
        request.where(
          `${filter.field} ${'below' in filter ? `< ${filter.below}` : `= ${filter.equals}`}`,
        );
      }
      return (await request.toArray()) as { id: number }[];
    }
    return {
      one,
      batch: (queries) => Promise.all(queries.map(one)),
      ids: (rows) => rows.map(({ id }) => id),
    };
  }

  return {
    describe: async () => ({ version: await installedVersion('@lancedb/lancedb') }),

    async build(base, { folder, index, field }) {
      const connection = await connect(folder);
      let table!: Table;
      for await (const batch of base.batches()) {
        if (table) await table.add(toArrow(batch));
        else table = await connection.createTable(TABLE, toArrow(batch));
      }
      // One fragment in place of one for each batch makes refinement much faster.
      await table.optimize({ cleanupOlderThan: new Date() });
      const shape = { numPartitions: Number(index.lists), numSubVectors: Number(index.subVectors) };
      await table.createIndex('vector', {
        config: Index.ivfPq({ ...shape, distanceType: metric }),
      });
      if (field) await table.createIndex(field, { config: Index.bitmap() });
      return { finish: async () => connection.close() };
    },

    async open(folder) {
      const table = await (await connect(folder)).openTable(TABLE);
      return { searcher: (request) => searcher(table, request) };
    },
  };
}
