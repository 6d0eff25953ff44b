import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Collection, Database, OpenOptions } from 'nearlist';
import { mean } from '../statistics.js';
import { loopDelayDuring } from '../workers/loop-delay.js';
import type { SearchRequest } from '../workers/protocol.js';
import type { Adapter, Context, OpenIndex, Searcher } from './adapter.js';
import { mappedIndexBytes } from './nearlist-memory.js';

export const COLLECTION = 'vectors';

/** nearlist as built from the working tree, or from an earlier commit. */
export interface NearlistBuild {
  open: (folder: string, options: OpenOptions) => Promise<Database>;
  version: () => Promise<string>;
}

export function adaptBuild(
  { open, version }: NearlistBuild,
  { metric, dimension, threads }: Context,
): Adapter {
  return {
    async describe() {
      const folder = await mkdtemp(join(tmpdir(), 'nearlist-'));
      const database = await open(folder, { threads });
      const collection = await database.createCollection(COLLECTION, { dimension, metric });
      const { simd } = await collection.stats();
      await database.close();
      await rm(folder, { recursive: true });
      return { version: await version(), simd };
    },

    async build(base, { folder, index }) {
      const database = await open(folder, { threads });
      const collection = await database.createCollection(COLLECTION, { dimension, metric, index });
      const loading = await loopDelayDuring(async () => {
        for await (const { ids, vectors, column } of base.batches()) {
          const metadata =
            column && Array.from(column.values, (value) => ({ [column.name]: value }));
          await collection.upsert({ ids, vectors, ...(metadata && { metadata }) });
        }
      });
      const training = await loopDelayDuring(() => collection.optimize());
      return { loopDelays: { loading, training }, finish: () => database.close() };
    },

    async open(folder) {
      const database = await open(folder, { threads });
      return {
        ...searchable(await database.collection(COLLECTION)),
        close: () => database.close(),
      };
    },
  };
}

function searchable(collection: Collection): OpenIndex {
  return {
    searcher(request): Searcher<{ id: string | number }[]> {
      const options = searchOptions(request);
      return {
        one: (query) => collection.search(query, options),
        batch: (_queries, packed) => collection.searchBatch(packed, options),
        ids: (hits) => hits.map((hit) => Number(hit.id)),
      };
    },

    async statistics() {
      const stats = await collection.stats();
      const { index } = stats;
      if (!index) throw new Error('The data set is too small to be indexed.');
      const { lists, codeBytes, keptDimension, recallCeiling, normError } = index;
      const memoryBytes = stats.memoryBytes + mappedIndexBytes(stats);
      return { memoryBytes, lists, codeBytes, keptDimension, recallCeiling, normError };
    },

    mappedBytes: async () => mappedIndexBytes(await collection.stats()),

    async inspect(request, queries) {
      const work = [];
      for (const query of queries) {
        work.push((await collection.explain(query, searchOptions(request))).actual);
      }
      return {
        probes: mean(work.map(({ lists }) => lists)),
        candidates: mean(work.map(({ candidates }) => candidates)),
        scannedRows: mean(work.map(({ rows }) => rows)),
      };
    },
  };
}

function searchOptions({ k, search, filter }: SearchRequest) {
  if (!filter) return { k, ...search };
  const condition = 'below' in filter ? { $lt: filter.below } : filter.equals;
  return { k, ...search, filter: { [filter.field]: condition } };
}
