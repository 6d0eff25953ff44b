// The tests of sparse collections again through a server, and what only a stock client can send.
import '../../fixtures/remote-transport.js';

import test from 'ava';
import { openDatabase } from '../../fixtures/database.js';
import { serviceOf } from '../../fixtures/server.js';

import '../../engine/sparse/refusals.test.js';
import '../../engine/sparse/search.test.js';

test('a stock client uses a sparse collection, and is refused vectors that do not add up', async (t) => {
  const db = await openDatabase(t);
  const service = serviceOf(t, db.address, 'nearlist', 'NearlistService');
  t.like(await service.createCollection({ name: 'docs', sparse: {} }), {
    collection: { dimension: 2 ** 32 - 1, metric: 'METRIC_DOT' },
  });
  await db.createCollection('dense', { dimension: 2, metric: 'dot' });
  const upsert = (vectors, collection = 'docs') =>
    service.upsert({ collection, rows: { ids: { integers: [1, 2] }, vectors } });
  const search = (sparse) =>
    service.search({
      collection: 'docs',
      query: { vector: { sparse } },
      options: { includeVectors: true },
    });
  const sparse = { counts: [2, 1], indices: [7, 3, 7], values: [1, 2, -3] };

  for (const [call, code] of [
    [upsert({ sparse: { ...sparse, counts: [2, 2] } }), 'INVALID_VECTOR'],
    [upsert({ sparse: { ...sparse, counts: [2 ** 32 - 1, 4] } }), 'INVALID_VECTOR'],
    [upsert({ sparse: { ...sparse, indices: [7, 7, 7] } }), 'INVALID_VECTOR'],
    [upsert({ sparse: { ...sparse, values: [1, NaN, 1] } }), 'INVALID_VECTOR'],
    [upsert({ sparse: { ...sparse, counts: [3] } }), 'INVALID_ARGUMENT'],
    [upsert({ sparse, values: [1] }), 'INVALID_ARGUMENT'],
    [upsert({ values: [1, 2] }), 'DIMENSION_MISMATCH'],
    [upsert({ sparse }, 'dense'), 'INVALID_VECTOR'],
    [search(sparse), 'INVALID_ARGUMENT'],
    [search({}), 'INVALID_ARGUMENT'],
  ])
    t.deepEqual((await call).metadata.get('nearlist-code'), [code]);
  t.like(await service.count({ collection: 'docs' }), { count: 0 });

  t.like(await upsert({ sparse }), { count: 2 });
  const { hits } = await search({ counts: [1], indices: [7], values: [-2] });
  t.deepEqual(
    [hits.rows.ids.integers, hits.distances],
    [
      [2, 1],
      [-6, 2],
    ],
  );
  t.deepEqual(hits.rows.vectors.sparse, { counts: [1, 2], indices: [7, 3, 7], values: [-3, 2, 1] });
});
