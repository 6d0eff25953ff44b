import { join } from 'node:path';
import hnswlib, { type SearchResult } from 'hnswlib-node';
import type { Adapter, Context, Searcher } from './adapter.js';
import { installedVersion } from './installed-version.js';

const SPACES = { l2: 'l2', cosine: 'cosine', dot: 'ip' } as const;
const FILE = 'graph.hnsw';

export function createAdapter({ metric, dimension }: Context): Adapter {
  const emptyGraph = () => new hnswlib.HierarchicalNSW(SPACES[metric], dimension);
  return {
    describe: async () => ({ version: await installedVersion('hnswlib-node') }),

    async build(base, { folder, index }) {
      const graph = emptyGraph();
      graph.initIndex(base.rows, Number(index.links), Number(index.efConstruction));
      for await (const { ids, vectors } of base.batches()) {
        ids.forEach((id, row) => {
          graph.addPoint(Array.from(vectors.subarray(row * dimension, (row + 1) * dimension)), id);
        });
      }
      return { finish: async () => graph.writeIndexSync(join(folder, FILE)) };
    },

    async open(folder) {
      const graph = emptyGraph();
      graph.readIndexSync(join(folder, FILE));
      return {
        searcher({ k, search }): Searcher<SearchResult> {
          graph.setEf(Number(search.ef));
          // The binding takes plain arrays only, and has no batch call.
          const one = (query: Float32Array) => graph.searchKnn(Array.from(query), k);
          return { one, batch: (queries) => queries.map(one), ids: (result) => result.neighbors };
        },
      };
    },
  };
}
