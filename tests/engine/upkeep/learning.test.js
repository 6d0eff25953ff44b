import test from 'ava';
import { indexedPlaceWith, placeWith } from '../../fixtures/database.js';
import { atLeast, probes, refuses } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';
import { WORKLOADS } from '../../fixtures/workloads.js';

const METHODS = ['codebooks', 'router', 'shortlists'];

const learnedBy = async (docs) => (await docs.stats()).index.learned;

/** A small indexed collection, and the fewest queries that it can learn from. */
async function smallPlace(t, index) {
  const draw = clusters(1, 8);
  const rows = drawRows(1200, draw);
  const place = await indexedPlaceWith(t, rows, { index });
  return { place, rows, draw, sampleQueries: times(1000, draw) };
}

for (const method of METHODS) {
  test(`learning ${method} is adopted on queries that suit it, and lasts through reopening, writes and compaction`, async (t) => {
    const { options, rows, sampleQueries, drawQuery } = WORKLOADS[method]();
    const place = await placeWith(t, rows, options);
    const [result, ...others] = (await place.docs.optimize({ sampleQueries, learn: [method] }))
      .learned;
    t.like(result, { method, adopted: true }, result.reason);
    t.deepEqual(others, []);
    atLeast(t, result.recallAfter - result.recallBefore, 0.02, 'the gain');

    const queries = times(100, drawQuery);
    const meetsRecall = async (held) => {
      t.deepEqual(await learnedBy(place.docs), [method]);
      await probes(t, place.docs, queries[0], { recall: 0.9 });
      atLeast(
        t,
        await new Oracle(options.metric, held).judge(place.docs, queries, { recall: 0.9 }),
        0.88,
      );
    };
    await meetsRecall(rows);
    const before = await place.docs.searchBatch(queries);
    t.deepEqual(await (await place.reopen()).searchBatch(queries), before);

    const added = drawRows(5, (id) => queries[id - 9000], 9000);
    const removed = [...new Set(before.slice(0, 5).map(([{ id }]) => id))];
    await place.docs.upsert(added);
    await place.docs.delete(removed);
    const held = [...rows.filter(({ id }) => !removed.includes(id)), ...added];
    const found = await place.docs.searchBatch(queries.slice(0, 5));
    added.forEach(({ id }, at) => t.true(idsOf(found[at]).includes(id), `row ${id} is found`));
    await meetsRecall(held);

    await place.docs.delete(idsOf(held.splice(0, 300)));
    t.deepEqual(await place.docs.optimize(), { learned: [] });
    t.is((await place.docs.stats()).deletedRows, 0);
    await meetsRecall(held);
  });
}

test('no method is adopted on queries like the rows, and each says why', async (t) => {
  const { options, rows, sampleQueries } = WORKLOADS.ordinary();
  const { docs } = await placeWith(t, rows, options);
  const { learned } = await docs.optimize({ sampleQueries });
  t.like(
    learned,
    METHODS.map((method) => ({ method, adopted: false })),
  );
  for (const { reason, recallBefore, recallAfter } of learned) {
    t.regex(
      reason,
      new RegExp(
        `from ${recallBefore.toFixed(3)} to ${recallAfter.toFixed(3)}, which is not a gain`,
      ),
    );
  }
  t.deepEqual(await learnedBy(docs), []);
});

test('tuning does no harm to codes so short that they rank most neighbours low', async (t) => {
  const { options, rows, sampleQueries } = WORKLOADS.neglectedAxes();
  const { docs } = await placeWith(t, rows, options);
  const { learned } = await docs.optimize({ sampleQueries, learn: ['codebooks'] });
  atLeast(t, learned[0].recallAfter, learned[0].recallBefore - 0.01);
});

test('adopt: always takes every method, a rebuild learns them again, and a new sample replaces them', async (t) => {
  const { place, rows, draw, sampleQueries } = await smallPlace(t);
  const { docs } = place;
  const { learned } = await docs.optimize({
    sampleQueries,
    learn: METHODS.toReversed(),
    adopt: 'always',
  });
  t.like(
    learned,
    METHODS.map((method) => ({ method, adopted: true })),
  );
  t.regex(learned[2].reason, /not a gain.*but adopt is "always"/);

  const [added, stages] = [drawRows(300, draw, 2000), new Set()];
  await docs.upsert(added);
  await docs.optimize({ onProgress: ({ stage }) => stages.add(stage) });
  t.true(stages.has('train') && stages.has('learn'));
  t.deepEqual(await learnedBy(docs), METHODS);
  atLeast(t, await new Oracle('l2', [...rows, ...added]).judge(docs, times(100, draw)), 0.93);
  await docs.optimize({ onProgress: ({ stage }) => t.fail(`it went on to ${stage}`) });

  t.deepEqual(await docs.optimize({ sampleQueries, learn: [] }), { learned: [] });
  t.deepEqual(await learnedBy(await place.reopen()), []);
});

test('known positives are learned, though they are not the nearest rows, and may be deleted later', async (t) => {
  const random = new Random(1);
  const rows = drawRows(2000, () => random.vector(16));
  const { docs } = await placeWith(t, rows, { index: { rerank: 'none' } });
  const positives = times(2000, () => random.below(2000));
  // Half of each query is noise, which the codes have to learn to ignore.
  const sampleQueries = positives.map((id) =>
    rows[id].vector.map((value, at) => (at < 8 ? value : random.normal())),
  );
  const [result] = (await docs.optimize({ sampleQueries, positives, learn: ['codebooks'] }))
    .learned;
  t.true(result.adopted, result.reason);
  t.regex(result.reason, /share of positives found/);

  await docs.delete(times(500, (id) => id));
  await docs.optimize();
  t.deepEqual(await learnedBy(docs), ['codebooks']);
});

test('a method that cannot be tried says why', async (t) => {
  const { place, rows, sampleQueries } = await smallPlace(t, { lists: 1, rerank: 'disk' });
  const unindexed = await placeWith(t, rows.slice(0, 10));
  for (const [{ docs }, method, queries, reason] of [
    [unindexed, 'codebooks', sampleQueries, /no index yet/],
    [place, 'codebooks', sampleQueries.slice(1), /at least 1000 sample queries/],
    [place, 'router', sampleQueries, /only one list/],
    [place, 'shortlists', sampleQueries, /rows in memory/],
  ]) {
    const { learned } = await docs.optimize({
      sampleQueries: queries,
      learn: [method],
      adopt: 'always',
    });
    t.deepEqual(learned, [{ method, adopted: false, reason: learned[0].reason }]);
    t.regex(learned[0].reason, reason);
  }
});

function optimizeUntilLearning(docs, options) {
  const controller = new AbortController();
  const onProgress = ({ stage }) => stage === 'learn' && controller.abort();
  return docs.optimize({ ...options, signal: controller.signal, onProgress });
}

test('learning that is aborted changes nothing', async (t) => {
  const { place, sampleQueries } = await smallPlace(t);
  const observe = async (docs) => [
    await docs.searchBatch(sampleQueries.slice(0, 20)),
    (await docs.stats()).index,
  ];
  const before = await observe(place.docs);
  await refuses(
    t,
    optimizeUntilLearning(place.docs, { sampleQueries, adopt: 'always' }),
    'ABORTED',
  );
  t.deepEqual(await observe(place.docs), before);
  await (await place.reopen()).optimize();
  t.deepEqual(await observe(place.docs), before);
});

test('learning that was cut short after a rebuild is taken up by the next optimize', async (t) => {
  const { place, draw, sampleQueries } = await smallPlace(t);
  await place.docs.optimize({ sampleQueries, learn: ['router'], adopt: 'always' });
  await place.docs.upsert(drawRows(300, draw, 2000));
  await refuses(t, optimizeUntilLearning(place.docs), 'ABORTED');
  t.deepEqual(await learnedBy(await place.reopen()), []);
  await place.docs.optimize();
  t.deepEqual(await learnedBy(place.docs), ['router']);
});

test('closing waits for learning, and keeps what it adopted', async (t) => {
  const { place, sampleQueries } = await smallPlace(t);
  let closed;
  const onProgress = ({ stage }) => stage === 'learn' && (closed ??= place.db.close());
  await place.docs.optimize({ sampleQueries, learn: ['router'], adopt: 'always', onProgress });
  t.truthy(closed);
  await closed;
  t.deepEqual(await learnedBy(await place.reopen()), ['router']);
});
