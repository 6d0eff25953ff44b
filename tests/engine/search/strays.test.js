// Searches among rows that fit none of the index's lists, while upkeep is held back.
import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { atLeast } from '../../fixtures/expectations.js';
import { idsOf, METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

const withGroups = (rows) => rows.map((row) => ({ ...row, metadata: { group: row.id % 4 } }));
const shifted = (draw, by) => () => draw().map((value) => value + by);

/** 5,000 indexed rows, and then more that are written 500 at a time. */
async function drifted(t, { dimension, metric = 'l2', drawNew, count = 6000, step = 500 }) {
  const drawOld = clusters(1, dimension);
  const old = withGroups(drawRows(5000, drawOld));
  const added = withGroups(drawRows(count, drawNew, old.length));
  const place = await indexedPlaceWith(t, old, { metric });
  await place.docs.pauseUpkeep();
  for (let first = 0; first < count; first += step)
    await place.docs.upsert(added.slice(first, first + step));
  return { place, docs: place.docs, drawOld, added, rows: [...old, ...added] };
}

for (const metric of METRICS) {
  for (const dimension of [4, 24, 270]) {
    test(`drifted rows are found without measuring them all: ${metric}, ${dimension} values`, async (t) => {
      const drawNew = shifted(clusters(2, dimension, { count: 12 }), 3);
      const { docs, drawOld, rows } = await drifted(t, { dimension, metric, drawNew });
      const { strays } = (await docs.stats()).index;
      t.true(strays > 4000);
      const oracle = new Oracle(metric, rows);
      const queries = times(100, drawNew);
      atLeast(t, await oracle.judge(docs, queries), 0.93);
      atLeast(t, await oracle.judge(docs, queries, { recall: 0.99 }), 0.975);
      atLeast(t, await oracle.judge(docs, times(100, drawOld)), 0.92);
      const { actual } = await docs.explain(queries[0]);
      t.true(actual.candidates < strays / 4);
    });
  }
}

test('drifted rows obey filters and deletions, and are found after reopening', async (t) => {
  const drawNew = shifted(clusters(2, 24, { count: 3 }), 3);
  const { place, docs, drawOld, added, rows } = await drifted(t, { dimension: 24, drawNew });
  const isDeleted = ({ id }) => id >= added[0].id && id % 3 === 0;
  await docs.delete(idsOf(rows.filter(isDeleted)));
  const live = rows.filter((row) => !isDeleted(row));
  const queries = [...times(80, drawNew), ...times(20, drawOld)];
  const inGroup = live.filter(({ metadata }) => metadata.group === 1);
  const filter = { group: 1 };
  atLeast(t, await new Oracle('l2', inGroup).judge(docs, queries, { filter }), 0.93);
  atLeast(t, await new Oracle('l2', live).judge(await place.reopen(), queries), 0.93);
});

test('each odd row is its own nearest neighbour, however it was written', async (t) => {
  const random = new Random(3);
  const drawNew = (id) => random.vector(24).map((value) => value * 10 ** (1 + (id % 13)));
  const { docs, added } = await drifted(t, { dimension: 24, drawNew, count: 400, step: 1 });
  const results = await docs.searchBatch(
    added.map(({ vector }) => vector),
    { k: 1 },
  );
  t.deepEqual(idsOf(results.flat()), idsOf(added));
});

test('a thousand copies of one odd row are all found', async (t) => {
  const vector = new Float32Array(24).fill(9);
  const { docs, added } = await drifted(t, { dimension: 24, drawNew: () => vector, count: 1000 });
  const hits = await docs.search(vector, { k: 1000 });
  t.deepEqual(new Set(idsOf(hits)), new Set(idsOf(added)));
});

test('tight clusters far from each other keep their recall', async (t) => {
  const draw = clusters(2, 24, { count: 5, spread: 1e-4 });
  const drawNew = () => draw().map((value) => 1000 * value);
  const old = drawRows(5000, clusters(1, 24));
  const added = drawRows(4000, drawNew, old.length);
  const { docs } = await indexedPlaceWith(t, old, { index: { rerank: 'f32' } });
  await docs.pauseUpkeep();
  await docs.upsert(added.slice(0, 2000));
  await docs.upsert(added.slice(2000));
  atLeast(t, await new Oracle('l2', [...old, ...added]).judge(docs, times(100, drawNew)), 0.93);
});
