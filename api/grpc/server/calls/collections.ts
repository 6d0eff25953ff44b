import type { Collection } from '../../../../engine/types.js';
import { creationFromWire, metricToWire } from '../../options.js';
import type { Handlers } from '../handler.js';

const described = ({ name, dimension, metric }: Collection) => ({
  collection: { name, dimension, metric: metricToWire(metric) },
});

export const collectionCalls: Handlers<
  'createCollection' | 'getCollection' | 'listCollections' | 'dropCollection'
> = {
  createCollection: async (request, { database }) =>
    described(await database.createCollection(request.name, creationFromWire(request))),
  getCollection: async ({ name }, { database }) => described(await database.collection(name)),
  listCollections: async (_, { database }) => ({ names: await database.listCollections() }),
  dropCollection: ({ name }, { database }) => database.dropCollection(name).then(() => ({})),
};
