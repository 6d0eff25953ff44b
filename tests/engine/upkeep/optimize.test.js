import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { indexedPlaceWith, placeWith, scanAll } from '../../fixtures/database.js';
import { atLeast, probes, refuses } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

const STAGES = ['compact', 'sample', 'train', 'encode', 'calibrate'];

/** A place where `optimize()` has to compact, and then to build. */
async function untidyPlace(t) {
  const draw = clusters(1, 8);
  const rows = drawRows(1800, draw);
  const place = await indexedPlaceWith(t, rows);
  await place.docs.delete(idsOf(rows.splice(0, 300)));
  return { place, rows, draw };
}

test('progress goes through the stages in order, and each reaches its total', async (t) => {
  const { place } = await untidyPlace(t);
  const reports = [];
  await place.docs.optimize({ onProgress: (report) => reports.push(report) });
  t.deepEqual([...new Set(reports.map(({ stage }) => stage))], STAGES);
  t.true(reports.every(({ done, total }) => done >= 0 && done <= total));
  for (const stage of STAGES) {
    const { done, total } = reports.findLast((report) => report.stage === stage);
    t.is(done, total);
  }
});

test('an optimize that is aborted at any stage changes nothing', async (t) => {
  const { place, draw } = await untidyPlace(t);
  const query = draw();
  const observe = async () => [await place.docs.search(query), await place.docs.stats()];
  const before = await observe();
  for (const stage of STAGES) {
    const controller = new AbortController();
    const onProgress = (report) => report.stage === stage && controller.abort('enough');
    const error = await refuses(
      t,
      place.docs.optimize({ signal: controller.signal, onProgress }),
      'ABORTED',
    );
    t.is(error.cause, 'enough');
    t.deepEqual(await observe(), before);
  }
  await (await place.reopen()).optimize();
  t.like(await place.docs.stats(), { rows: 1500, deletedRows: 0 });
});

test('an optimize that is waiting for another can be aborted', async (t) => {
  const { place } = await untidyPlace(t);
  const controller = new AbortController();
  let hasFirstEnded = false;
  const first = place.docs
    .optimize({ onProgress: () => controller.abort() })
    .then(() => (hasFirstEnded = true));
  await refuses(t, place.docs.optimize({ signal: controller.signal }), 'ABORTED');
  t.false(hasFirstEnded);
  await place.docs.optimize({ onProgress: () => t.fail('it ran beside the first') });
  await first;
});

test('an error in onProgress stops optimize, and reaches the caller as it is', async (t) => {
  const { place } = await untidyPlace(t);
  const failure = new RangeError('mine');
  const onProgress = () => {
    throw failure;
  };
  await t.throwsAsync(place.docs.optimize({ onProgress }), { is: failure });
  t.is((await place.docs.stats()).deletedRows, 300);
});

for (const compacts of [false, true]) {
  test(`writes at every stage of a ${compacts ? 'compaction' : 'build'} survive it`, async (t) => {
    const draw = clusters(2, 8);
    const rows = drawRows(1800, draw).map((row) => ({ ...row, metadata: undefined }));
    const place = await placeWith(t, rows);
    const model = new Map(rows.map((row) => [row.id, row]));
    const writes = [];
    const put = (id) => {
      model.delete(id);
      model.set(id, { id, vector: draw(), metadata: { late: true } });
      writes.push(place.docs.upsert([model.get(id)]));
    };
    const remove = (...ids) => writes.push(place.docs.delete(ids.filter((id) => model.delete(id))));
    if (compacts) remove(...times(300, (id) => 1500 + id));
    let id = 0;
    const onProgress = () => {
      [`new-${id}`, `brief-${id}`, id, id + 1].forEach(put);
      remove(`brief-${id}`, id + 1, id + 2, id + 3);
      put(id + 3);
      id += 4;
    };
    await place.docs.optimize({ onProgress });
    await Promise.all(writes);
    const expected = [...model.values()];
    const late = expected.filter(({ metadata }) => metadata);
    for (let round = 0; round < 2; round++, await place.reopen()) {
      t.is(JSON.stringify(await scanAll(place.docs)), JSON.stringify(expected));
      t.is(await place.docs.count({ late: true }), late.length);
      const queries = late.map(({ vector }) => vector);
      await probes(t, place.docs, queries[0], { probes: 5 });
      t.deepEqual(
        idsOf((await place.docs.searchBatch(queries, { k: 1, probes: 5, candidates: 50 })).flat()),
        idsOf(late),
      );
    }
  });
}

test('a collection that has been emptied can be optimized, reopened and filled again', async (t) => {
  const { place, rows } = await untidyPlace(t);
  t.is(await place.docs.delete({ filter: {} }), 1500);
  t.deepEqual(await place.docs.search(rows[0].vector, { probes: 1 }), []);
  await place.docs.optimize();
  const docs = await place.reopen();
  t.like(await docs.stats(), { rows: 0, deletedRows: 0, index: null });
  await docs.upsert(rows);
  t.is((await docs.search(rows[0].vector))[0].id, rows[0].id);
});

test('sample queries restore the recall of unusual queries, after reopening and rebuilding too', async (t) => {
  const [draw, random] = [clusters(3, 32, { count: 200, spread: 0.3 }), new Random(4)];
  const rows = drawRows(7200, draw);
  const [sampleQueries, queries] = [400, 150].map((count) => times(count, () => random.vector(32)));
  const place = await indexedPlaceWith(t, rows.slice(0, 6000));
  const recallOn = (held) => new Oracle('l2', held).judge(place.docs, queries, { recall: 0.9 });
  t.true((await recallOn(rows.slice(0, 6000))) < 0.85);
  await place.docs.optimize({ sampleQueries });
  await probes(t, place.docs, queries[0], { recall: 0.9 });
  atLeast(t, await recallOn(rows.slice(0, 6000)), 0.88);
  await place.reopen();
  atLeast(t, await recallOn(rows.slice(0, 6000)), 0.88);
  await place.docs.delete(idsOf(rows.slice(0, 600)));
  await place.docs.optimize();
  await (await place.reopen()).upsert(rows.slice(6000));
  await place.docs.optimize();
  atLeast(t, await recallOn(rows.slice(600)), 0.88);
});

test('sampleQueries: null removes the stored sample, and the index is calibrated on rows again', async (t) => {
  const draw = clusters(5, 8);
  const place = await indexedPlaceWith(t, drawRows(4000, draw));
  const sampleQueries = times(77, draw);
  const reason = async () => (await place.docs.explain(draw())).reason;
  await place.docs.optimize({ sampleQueries });
  t.regex(await reason(), /77 calibration queries/);
  t.deepEqual(await place.docs.optimize({ sampleQueries: null }), { learned: [] });
  t.regex(await reason(), /600 calibration queries/);
  await (await place.reopen()).upsert(drawRows(4000, draw, 4000));
  await place.docs.optimize();
  t.regex(await reason(), /600 calibration queries/);

  await place.db.close();
  const level = join(place.folder, 'level');
  for (const name of await readdir(level))
    t.false((await readFile(join(level, name))).includes(Buffer.from(sampleQueries[0].buffer)));
});

test('sample queries given before there is an index are used for the first', async (t) => {
  const draw = clusters(5, 8);
  const { docs } = await placeWith(t, drawRows(10, draw));
  await docs.optimize({ sampleQueries: times(77, draw) });
  await docs.upsert(drawRows(4000, draw, 10));
  await docs.optimize();
  t.regex((await docs.explain(draw())).reason, /77 calibration queries/);
});
