import { REVISION } from '../../../../engine/portable.js';
import type { Collection, CollectionOptions } from '../../../../engine/types.js';
import { creationFromWire, formToWire } from '../../options.js';
import type { Handlers } from '../handler.js';

const described = (collection: Collection) => ({
  collection: { name: collection.name, ...formToWire(collection) },
});

export const collectionCalls: Handlers<
  'createCollection' | 'getCollection' | 'listCollections' | 'renameCollection' | 'dropCollection'
> = {
  createCollection: async (request, { database }) =>
    described(
      await database.createCollection(request.name, creationFromWire(request) as CollectionOptions),
    ),
  getCollection: async ({ name }, { database }) => described(await database.collection(name)),
  listCollections: async (_, { database }) => ({
    names: await database.listCollections(),
    revision: REVISION,
  }),
  renameCollection: ({ name, newName, replace }, { database }) =>
    database.renameCollection(name, newName, { replace }).then(() => ({})),
  dropCollection: ({ name }, { database }) => database.dropCollection(name).then(() => ({})),
};
