import type { Collection, Database, Hit, OpenOptions, SearchOptions, StoredRow } from 'nearlist';
import type { Context } from '../../adapters/adapter.js';
import { adaptBuild, COLLECTION, type NearlistBuild } from '../../adapters/nearlist-build.js';
import { mappedIndexBytes } from '../../adapters/nearlist-memory.js';
import { MAIN_GOAL } from '../../tuning/goals.js';
import { toFilter } from '../conditions.js';
import type { Driver, Payload, Store } from '../store.js';

type Rows = (Hit | StoredRow | undefined)[];

const INCLUDES: Record<Payload, SearchOptions> = {
  ids: {},
  metadata: { include: ['metadata'] },
  vectors: { include: ['vector'] },
};

export function driveBuild(build: NearlistBuild, context: Context): Driver {
  const { metric, dimension, threads } = context;
  // Neither zvec nor LanceDB syncs a write to the disk.
  const options: OpenOptions = { threads, durability: 'buffered' };
  return {
    describe: () => adaptBuild(build, context).describe(),

    async build(folder, batches) {
      const database = await build.open(folder, options);
      const collection = await database.createCollection(COLLECTION, { dimension, metric });
      for await (const { ids, vectors, fields } of batches) {
        await collection.upsert({ ids, vectors, metadata: fields });
      }
      await collection.optimize();
      await database.close();
    },

    async open(folder) {
      const database = await build.open(folder, options);
      return storeOf(database, await database.collection(COLLECTION));
    },
  };
}

function storeOf(database: Database, collection: Collection): Store<Rows> {
  const { k } = MAIN_GOAL;
  return {
    searcher(payload, search) {
      const options: SearchOptions = { k, ...search, ...INCLUDES[payload] };
      return (query, condition) =>
        collection.search(query, condition ? { filter: toFilter(condition), ...options } : options);
    },
    searchBatch: (packed, search) => collection.searchBatch(packed, { k, ...search }),
    get: (ids) => collection.get(ids),
    write: (id, vector, metadata) => collection.upsert([{ id, vector, metadata }]),
    rowsOf: (rows) =>
      rows
        .filter((row) => row !== undefined)
        .map(({ id, metadata, vector }) => ({
          id: Number(id),
          text: metadata?.text as string | undefined,
          vector,
        })),
    mappedBytes: async () => mappedIndexBytes(await collection.stats()),
    close: () => database.close(),
  };
}
