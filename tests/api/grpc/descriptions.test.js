// The .proto file against the one description of each call.
import { join } from 'node:path';
import { loadSync } from '@grpc/proto-loader';
import test from 'ava';
import {
  CALLS,
  CheckedCollection,
  fieldsOf,
  SEARCH_OPTIONS,
} from '../../../dist/engine/portable.js';
import { openDatabase } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { throughServer } from '../../fixtures/server.js';

const definitions = loadSync('nearlist/v1/nearlist.proto', {
  includeDirs: [join(import.meta.dirname, '..', '..', '..', 'proto')],
});

/** The fields of a message, each with its scalar type or the name of its message. */
function protoFields({ field }) {
  const typeOf = ({ type, typeName }) => typeName || type.slice('TYPE_'.length).toLowerCase();
  return Object.fromEntries(field.map((own) => [own.name, typeOf(own)]));
}

const messageNamed = (name) => protoFields(definitions[`nearlist.v1.${name}`].type);

/** The type that a value has in a field of its own name, or else the fields that it takes. */
const FORMS = {
  integer: /^uint(32|64)$/,
  number: /^double$/,
  flag: /^bool$/,
  text: /^string$/,
  filter: /^string$/,
  assignments: /^string$/,
  metadata: /^string$/,
  paths: /^Paths$/,
  ids: /^Ids$/,
  rows: /^Rows$/,
  query: /^Query$/,
  queries: /^Vectors$/,
  textSettings: /^TextOptions$/,
  group: /^[A-Z]/,
  include: { includeMetadata: /^bool$/, includeVectors: /^bool$/ },
  partial: { allowPartial: /^bool$/ },
  target: { ids: /^Ids$/, filter: /^string$/ },
  updates: { ids: /^Ids$/, metadata: /^string$/ },
  local: {},
};

function checkMessage(t, place, found, fields, others = {}) {
  const due = { ...others };
  for (const [name, { type, members }] of fields) {
    Object.assign(due, FORMS[type] instanceof RegExp ? { [name]: FORMS[type] } : FORMS[type]);
    if (members) checkMessage(t, name, messageNamed(found[name]), Object.entries(members));
  }
  if (place === 'replace') delete due.ids;
  t.deepEqual(Object.keys(found).sort(), Object.keys(due).sort(), place);
  for (const [name, type] of Object.entries(due)) t.regex(found[name], type, `${place}.${name}`);
}

test('the .proto file has every call with just its described arguments and options', (t) => {
  const service = definitions['nearlist.v1.NearlistService'];
  const collection = /^string$/;
  for (const [name, { options }] of Object.entries(CALLS)) {
    const found = protoFields(service[name[0].toUpperCase() + name.slice(1)].requestType.type);
    const fields = fieldsOf(name);
    if (name === 'optimize') {
      const sent = fields
        .map(([key]) => key)
        .filter((key) => !['signal', 'onProgress'].includes(key));
      t.deepEqual(Object.keys(found).sort(), ['collection', 'forgetSampleQueries', ...sent].sort());
    } else if (options === SEARCH_OPTIONS) {
      checkMessage(t, name, found, fields.slice(0, 1), { collection, options: /^SearchOptions$/ });
    } else checkMessage(t, name, found, fields, { collection });
  }
  checkMessage(t, 'SearchOptions', messageNamed('SearchOptions'), Object.entries(SEARCH_OPTIONS));
});

test('a server of the first release is not sent what it would ignore', async (t) => {
  const own = await openDatabase(t);
  await own.createCollection('docs', { dimension: 1, metric: 'l2', text: { fields: ['a'] } });
  const db = await throughServer(own);
  t.teardown(() => db.close());
  const docs = await db.collection('docs');
  CheckedCollection.endpointOf(docs).backend.connection.revision = 0;
  t.deepEqual(await docs.search([1], { offset: 0, k: 3 }), []);
  for (const call of [
    () => docs.search([1], { offset: 1 }),
    () => docs.searchBatch([[1]], { groupBy: { field: 'a' } }),
    () => docs.search({ text: 'a', vector: [1] }),
    () => docs.patch([1], { unset: ['a'] }),
    () => db.renameCollection('docs', 'other'),
    () => db.createCollection('other', { dimension: 1, metric: 'l2', text: { fields: ['a'] } }),
  ])
    await refuses(t, call(), 'UNSUPPORTED', /Upgrade it/);
});
