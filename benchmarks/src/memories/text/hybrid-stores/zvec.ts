import {
  ZVecCollectionSchema,
  ZVecCreateAndOpen,
  ZVecDataType,
  ZVecIndexType,
  ZVecInitialize,
  ZVecOpen,
} from '@zvec/zvec';
import { installedVersion } from '../../../adapters/installed-version.js';
import { toSql } from '../../../requests/conditions.js';
import * as zvec from '../../../requests/stores/zvec.js';
import { DIMENSION, vectorAt } from '../corpora.js';
import { type HybridDriver, K } from '../hybrid-store.js';

const GRAPH = { type: 'hnsw', m: 24, efConstruction: 200, quantizer: 'int8', contiguous: true };
const WORDS = { indexType: ZVecIndexType.FTS, filters: ['lowercase', 'stemmer'] };

ZVecInitialize({ queryThreads: 1, invertToForwardScanRatio: 1 });

export const driver: HybridDriver = {
  depth: 50,
  version: () => installedVersion('@zvec/zvec'),

  build(folder, { ids, vectors, metadata }) {
    const schema = new ZVecCollectionSchema({
      name: 'documents',
      vectors: {
        name: 'vector',
        dataType: ZVecDataType.VECTOR_FP32,
        dimension: DIMENSION,
        indexParams: zvec.vectorIndex(GRAPH, zvec.METRICS.cosine),
      },
      fields: zvec
        .scalarFields()
        .map((field) => (field.name === 'text' ? { ...field, indexParams: WORDS } : field)),
    });
    const collection = ZVecCreateAndOpen(folder, schema);
    for (let first = 0; first < ids.length; first += zvec.MOST_ROWS_IN_A_WRITE) {
      const documents = ids.slice(first, first + zvec.MOST_ROWS_IN_A_WRITE).map((id) => ({
        id: String(id),
        vectors: { vector: vectorAt(vectors, id) },
        fields: metadata[id],
      }));
      collection.insertSync(documents).forEach(zvec.assertWritten);
    }
    collection.optimizeSync();
    collection.closeSync();
    return Promise.resolve();
  },

  open(folder) {
    const collection = ZVecOpen(folder);
    const numCandidates = driver.depth;
    const byVector = (vector: Float32Array, ef: number) => ({
      fieldName: 'vector',
      vector,
      params: { indexType: ZVecIndexType.HNSW, ef },
    });
    return Promise.resolve({
      search: ({ text, vector }, condition, effort) =>
        collection.multiQuerySync({
          queries: [
            { ...byVector(vector, effort), numCandidates },
            { fieldName: 'text', fts: { matchString: text }, numCandidates },
          ],
          topk: K,
          filter: toSql(condition),
        }),
      nearest({ vector }, condition, effort) {
        const query = { ...byVector(vector, effort), topk: numCandidates };
        const found = collection.querySync({ ...query, filter: toSql(condition) });
        return Promise.resolve(found.map(({ id }) => Number(id)));
      },
      close: () => collection.closeSync(),
    });
  },
};
