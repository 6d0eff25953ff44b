import { connect, Index, rerankers } from '@lancedb/lancedb';
import { installedVersion } from '../../../adapters/installed-version.js';
import { type Condition, toSql } from '../../../requests/conditions.js';
import { toArrow } from '../../../requests/stores/lancedb.js';
import { type HybridDriver, K } from '../hybrid-store.js';

const COLUMNS = ['id', 'tenant', 'time', 'price', 'text'];
const GRAPH = { distanceType: 'cosine', numPartitions: 1, m: 24, efConstruction: 200 } as const;

export const driver: HybridDriver = {
  // It fuses only as many rows of each half as it returns.
  depth: K,
  version: () => installedVersion('@lancedb/lancedb'),

  async build(folder, { ids, vectors, metadata }) {
    const connection = await connect(folder);
    const rows = toArrow({ ids: Int32Array.from(ids), vectors, fields: metadata });
    const table = await connection.createTable('documents', rows);
    await table.createIndex('vector', { config: Index.hnswSq(GRAPH) });
    await table.createIndex('tenant', { config: Index.bitmap() });
    await table.createIndex('time', { config: Index.btree() });
    await table.createIndex('text', { config: Index.fts({ stem: true, removeStopWords: true }) });
    connection.close();
  },

  async open(folder) {
    const connection = await connect(folder);
    const table = await connection.openTable('documents');
    const fusion = await rerankers.RRFReranker.create();
    const byVector = (vector: Float32Array, condition: Condition, ef: number) =>
      table.vectorSearch(vector).distanceType('cosine').ef(ef).where(toSql(condition)).limit(K);
    return {
      search: ({ text, vector }, condition, effort) =>
        byVector(vector, condition, effort)
          .fullTextSearch(text)
          .rerank(fusion)
          .select(COLUMNS)
          .toArray(),
      async nearest({ vector }, condition, effort) {
        const found = await byVector(vector, condition, effort).select(['id']).toArray();
        return found.map(({ id }: { id: number }) => id);
      },
      close: () => table.close(),
    };
  },
};
