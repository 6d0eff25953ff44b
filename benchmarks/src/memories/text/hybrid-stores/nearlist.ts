import { open } from 'nearlist';
import { upkeepAtRest } from '../../../in-process.js';
import { toFilter } from '../../../requests/conditions.js';
import { DIMENSION, ENGLISH } from '../corpora.js';
import { type HybridDriver, K } from '../hybrid-store.js';

export const driver: HybridDriver = {
  depth: 50,
  version: () => Promise.resolve(''),

  async build(folder, documents) {
    const database = await open(folder);
    const settings = { dimension: DIMENSION, metric: 'cosine', text: ENGLISH } as const;
    const collection = await database.createCollection('documents', settings);
    await collection.load(documents);
    await upkeepAtRest(collection);
    await database.close();
  },

  async open(folder) {
    const database = await open(folder);
    const collection = await database.collection('documents');
    return {
      search: (query, condition) =>
        collection.search(query, { k: K, filter: toFilter(condition), include: ['metadata'] }),
      async nearest({ vector }, condition) {
        const options = { k: driver.depth, filter: toFilter(condition) };
        const hits = await collection.search(vector, options);
        return hits.map(({ id }) => Number(id));
      },
      close: () => database.close(),
    };
  },
};
