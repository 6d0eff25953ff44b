import test from 'ava';
import { indexedPlaceWith, openDatabase, placeWith } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { WORKLOADS } from '../../fixtures/workloads.js';

test('index options that are out of range or do not go together are refused, by name', async (t) => {
  const db = await openDatabase(t);
  const create = (index, others) =>
    db.createCollection('docs', { dimension: 64, metric: 'dot', index, ...others });
  for (const [index, message, others] of [
    [{ router: 'graph' }, /index\.router.*"multi-index"/],
    [{ router: 'multi-index' }, /needs the dot metric, not "l2"/, { metric: 'l2' }],
    ...[-1, 1.5, '1'].map((normCodebooks) => [{ normCodebooks }, /index\.normCodebooks/]),
    [{ codebooks: 2, normCodebooks: 2 }, /Use at least 3/],
    ...[0.5, 101, NaN, '2'].map((anisotropy) => [{ anisotropy }, /anisotropy.*from 1 to 100/]),
    [{ anisotropy: 2 }, /anisotropy needs the dot metric/, { metric: 'cosine' }],
    [{ anisotropy: 2, quantizer: 'aq' }, /anisotropy.*"pq" or "opq"/],
  ]) {
    await refuses(t, create(index, others), 'INVALID_ARGUMENT', message);
  }
  for (const [index, message, others] of [
    [{ normCodebooks: 9 }, /index\.normCodebooks/],
    [{ quantizer: 'rq', bits: 8, codebooks: 33 }, /32 codebooks/],
    [{ quantizer: 'opq' }, /at most 4096/, { dimension: 4097 }],
  ]) {
    await refuses(t, create(index, others), 'LIMIT_EXCEEDED', message);
  }
  t.deepEqual(await db.listCollections(), []);
});

test('options of learning that make no sense are refused, by name', async (t) => {
  const { docs } = await placeWith(t, [{ id: 1, vector: [1, 2] }]);
  const sampleQueries = Array(50).fill([1, 2]);
  for (const [options, message, code = 'INVALID_ARGUMENT'] of [
    [{ learn: ['router'] }, /learn has no effect without sampleQueries/],
    [{ adopt: 'always' }, /adopt has no effect/],
    [{ positives: [1] }, /positives has no effect/],
    [{ sampleQueries: sampleQueries.slice(1) }, /at least 50 sampleQueries, not 49/],
    [{ sampleQueries, learn: 'router' }, /learn must be an array/],
    [{ sampleQueries, learn: ['graph'] }, /learn.*"graph"/],
    [{ sampleQueries, adopt: true }, /adopt.*"ifBetter"/],
    [{ sampleQueries, positives: [1, 1] }, /2 positives for 50 sampleQueries/],
    [{ sampleQueries, positives: Array(50).fill('1') }, /no row has the id "1"/, 'NOT_FOUND'],
    [{ sampleQueries: [[1, 2, 3]] }, /query 0 has 3 values/, 'DIMENSION_MISMATCH'],
  ]) {
    await refuses(t, docs.optimize(options), code, message);
  }
});

test('removing the sample queries also removes what was learned from them', async (t) => {
  const { options, rows, sampleQueries, drawQuery } = WORKLOADS.shortlists();
  const { docs } = await indexedPlaceWith(t, rows, options);
  const query = drawQuery();
  const reason = async () => (await docs.explain(query, { recall: 0.5 })).reason;
  const calibratedOnRows = await reason();
  await docs.optimize({ sampleQueries, learn: ['shortlists'], adopt: 'always' });
  t.deepEqual((await docs.stats()).index.learned, ['shortlists']);
  t.not(await reason(), calibratedOnRows);
  await refuses(t, docs.optimize({ sampleQueries: null, learn: [] }), 'INVALID_ARGUMENT');
  await docs.optimize({ sampleQueries: null });
  t.deepEqual((await docs.stats()).index.learned, []);
  t.is(await reason(), calibratedOnRows);
});
