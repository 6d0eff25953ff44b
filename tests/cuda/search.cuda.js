// The public calls with device: 'cuda', on a GPU or on its emulation. All the rows are synthetic.
// The device's counters are the process's, so the tests take turns.
import { cp } from 'node:fs/promises';
import test from 'ava';
import { commandIn } from '../fixtures/command.js';
import { openDatabase, temporaryFolder } from '../fixtures/database.js';
import { atLeast } from '../fixtures/expectations.js';
import { distance, idsOf, Oracle } from '../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../fixtures/random.js';
import { WORKLOADS } from '../fixtures/workloads.js';

const DIMENSION = 24;
const BATCH = 128;
const ordinary = () => clusters(1, DIMENSION, { count: 30, spread: 0.8 });

async function indexed(t, rows, options, { device = 'cuda', memoryBudget } = {}) {
  const folder = await temporaryFolder(t);
  const db = await openDatabase(t, folder, { device, memoryBudget });
  const dimension = rows[0].vector.length;
  const docs = await db.createCollection('docs', { dimension, metric: 'l2', ...options });
  await docs.pauseUpkeep();
  await docs.upsert(rows);
  await docs.optimize();
  return { folder, db, docs };
}

/** Gives the kernels that some work launched, none of which may have been handed back. */
async function kernelsOf(t, docs, work) {
  const before = (await docs.stats()).device.launches;
  await work();
  const { launches, fallbacks } = (await docs.stats()).device;
  t.is(fallbacks, 0);
  return Object.keys(launches).filter((kernel) => launches[kernel] > before[kernel]);
}

async function recallOnDevice(t, docs, oracle, queries, options, error) {
  let recall;
  const search = async () => (recall = await oracle.judge(docs, queries, options, error));
  t.true((await kernelsOf(t, docs, search)).includes('merge_keys'));
  return recall;
}

/** Closes a database, and opens its collection on the other device. */
async function moved(t, { db, folder }, device) {
  await db.close();
  return (await openDatabase(t, folder, { device })).collection('docs');
}

const DESIGNS = {
  'the default l2 index': {},
  'the default cosine index': { metric: 'cosine' },
  'the default dot index, with norm codebooks': { metric: 'dot' },
  '8-bit PQ': { index: { quantizer: 'pq', bits: 8, codebooks: 5 } },
  OPQ: { index: { quantizer: 'opq', codebooks: 8 } },
  'RQ with a norm codebook': {
    metric: 'dot',
    index: { quantizer: 'rq', codebooks: 6, normCodebooks: 1 },
  },
  'anisotropic PQ': { metric: 'dot', index: { quantizer: 'pq', anisotropy: 3 } },
  'a multi-index': { metric: 'dot', index: { router: 'multi-index', lists: 64 } },
  'an index that reranks from disk': { index: { rerank: 'disk' } },
};

for (const [name, options] of Object.entries(DESIGNS)) {
  test.serial(`${name} is as good on the GPU as on the CPU, and opens on either`, async (t) => {
    const draw = ordinary();
    const [rows, queries] = [drawRows(3000, draw), times(BATCH, draw)];
    const oracle = new Oracle(options.metric ?? 'l2', rows);
    const [gpu, cpu] = [
      await indexed(t, rows, options),
      await indexed(t, rows, options, { device: 'cpu' }),
    ];
    const [own, reference] = [await gpu.docs.stats(), await cpu.docs.stats()];
    t.true(own.index.quantizationError < 1.05 * reference.index.quantizationError);

    const search = { probes: Math.ceil(own.index.lists / 2), candidates: 80 };
    const least = (await oracle.judge(cpu.docs, queries, search)) - 0.03;
    atLeast(t, least, 0.75);
    atLeast(t, await recallOnDevice(t, gpu.docs, oracle, queries, search), least);
    atLeast(t, await oracle.judge(await moved(t, gpu, 'cpu'), queries, search), least);
    atLeast(
      t,
      await recallOnDevice(t, await moved(t, cpu, 'cuda'), oracle, queries, search),
      least,
    );
  });
}

for (const [name, metric, index, spread] of [
  ['l2', 'l2', { bits: 8 }, 0.8],
  ['norm-explicit dot', 'dot', { bits: 6, normCodebooks: 1 }, 0.8],
  ['l2 in clusters so tight that each list has its own table', 'l2', { bits: 5, lists: 12 }, 0.002],
]) {
  test.serial(`by codes alone, ${name} gives the nearest of the decoded rows`, async (t) => {
    const draw = clusters(2, DIMENSION, { count: 4, spread });
    const [rows, queries] = [drawRows(1200, draw), times(BATCH, draw)];
    const place = await indexed(t, rows, {
      metric,
      storeVectors: false,
      index: { quantizer: 'pq', codebooks: 6, ...index },
    });
    const oracle = new Oracle(metric, await place.docs.get(idsOf(rows)));
    const search = { probes: 1000 };
    atLeast(t, await recallOnDevice(t, place.docs, oracle, queries, search), 0.99);

    const found = await place.docs.searchBatch(queries, search);
    const due = await (await moved(t, place, 'cpu')).searchBatch(queries, search);
    const gaps = due.flat().map(({ distance }, at) => found.flat()[at].distance / distance - 1);
    t.true(Math.max(...gaps.map(Math.abs)) < 1e-3);
  });
}

test.serial('the recall that is asked for is met, with filters and deletions', async (t) => {
  const draw = ordinary();
  const rows = drawRows(24_000, draw).map((row) => ({
    ...row,
    metadata: { group: row.id % 4, lean: row.vector[0] },
  }));
  const queries = times(BATCH, draw);
  const { docs } = await indexed(t, rows);
  await docs.delete({ filter: { group: 0 } });
  const live = rows.filter(({ metadata }) => metadata.group > 0);
  const merges = async () => (await docs.stats()).device.launches.merge_keys;
  for (const [filter, leastWaves, matches] of [
    [undefined, 1, () => true],
    [{ group: { $gt: 1 } }, 2, ({ group }) => group > 1],
    // The matches lie away from most queries, so probing has to go on in further waves.
    [{ lean: { $gt: 0.3 } }, 3, ({ lean }) => lean > 0.3],
  ]) {
    const oracle = new Oracle(
      'l2',
      live.filter(({ metadata }) => matches(metadata)),
    );
    const before = await merges();
    atLeast(t, await recallOnDevice(t, docs, oracle, queries, { filter, recall: 0.9 }), 0.88);
    atLeast(t, (await merges()) - before, leastWaves, 'the number of waves');
  }
});

test.serial('writes are encoded on the GPU, and reach its lists before they resolve', async (t) => {
  const draw = ordinary();
  const rows = drawRows(2000, draw);
  const { db, docs } = await indexed(t, rows);
  const held = async (among = docs) => (await among.stats()).device.memoryBytes;
  const search = { probes: 1000, candidates: 100 };
  const [queries, unused] = [times(BATCH, draw), await held()];
  await docs.searchBatch(queries, search);
  t.true((await held()) > unused + 8 * rows.length);

  const write = (count) => async () => {
    const more = drawRows(count, draw, rows.length);
    rows.push(...more);
    await docs.upsert(more);
  };
  t.deepEqual(await kernelsOf(t, docs, write(3)), ['place_pages']);
  t.deepEqual(await kernelsOf(t, docs, write(300)), [
    'nearest_centroids',
    'nearest_codewords',
    'place_pages',
    'take_residuals',
  ]);
  const newest = rows.slice(-BATCH).map(({ vector }) => vector);
  const judged = async () => t.is(await new Oracle('l2', rows).judge(docs, newest, search), 1);
  t.deepEqual(await kernelsOf(t, docs, judged), ['build_tables', 'merge_keys', 'scan_nibbles']);

  // This outgrows the room that was left, so the next search makes a new copy.
  await write(2500)();
  t.true((await kernelsOf(t, docs, judged)).includes('place_pages'));
  await db.dropCollection('docs');
  t.is(await held(await db.createCollection('next', { dimension: 1, metric: 'l2' })), 0);
});

test.serial('searches that run beside writes and training find what was written', async (t) => {
  const draw = ordinary();
  const { docs } = await indexed(t, drawRows(2000, draw));
  const writer = async (first) => {
    const rows = drawRows(300, draw, first);
    await docs.upsert(rows);
    const queries = rows.map(({ vector }) => vector);
    const hits = await docs.searchBatch(queries, { k: 1, probes: 4, candidates: 30 });
    t.deepEqual(idsOf(hits.flat()), idsOf(rows));
  };
  const all = () => Promise.all([writer(3000), docs.optimize(), writer(4000), writer(5000)]);
  t.true((await kernelsOf(t, docs, all)).includes('scan_nibbles'));
});

for (const online of [true, { subspaces: 2 }]) {
  test.serial(`online: ${JSON.stringify(online)} moves codewords as on the CPU`, async (t) => {
    const random = new Random(3);
    const draw = (id) => random.vector(DIMENSION).map((value) => value * (id < 1500 ? 1 : 2.5));
    const rows = drawRows(4500, draw);
    const index = { quantizer: 'pq', codebooks: 9, normCodebooks: 1, lists: 4, online };
    const options = { metric: 'dot', storeVectors: false, window: { rows: 3500 }, index };
    const start = await indexed(t, rows.slice(0, 1500), options, { device: 'cpu' });
    await start.db.close();

    const after = async (device, run) => {
      const folder = await temporaryFolder(t);
      await cp(start.folder, folder, { recursive: true });
      const docs = await (await openDatabase(t, folder, { device })).collection('docs');
      await docs.pauseUpkeep();
      await run(docs, () => docs.upsert(rows.slice(1500)));
      const before = await docs.get(idsOf(rows.slice(1500)));
      await docs.optimize({ retrain: false });
      return [before, await docs.get(idsOf(before)), docs];
    };
    const [before, due] = await after('cpu', (_, write) => write());
    let updates;
    const [, found, docs] = await after('cuda', async (docs, write) => {
      t.true((await kernelsOf(t, docs, write)).includes('accumulate_cells'));
      updates = (await docs.stats()).device.launches.update_codewords;
    });
    t.true((await docs.stats()).device.launches.update_codewords > updates);
    const gap = (others) =>
      due.reduce((sum, { vector }, at) => sum + distance('l2', vector, others[at].vector), 0);
    t.true(gap(found) < 0.05 * gap(before), `${gap(found)} against ${gap(before)}`);
  });
}

test.serial('what was learned from queries serves on the GPU too', async (t) => {
  const { options, rows, sampleQueries, drawQuery } = WORKLOADS.neglectedAxes();
  const { docs } = await indexed(t, rows, options);
  const [oracle, queries] = [new Oracle('dot', rows), times(2 * BATCH, drawQuery)];
  const recall = () => recallOnDevice(t, docs, oracle, queries, { probes: 1000 }, Infinity);
  const before = await recall();
  await docs.optimize({ sampleQueries, learn: ['codebooks'], adopt: 'always' });
  const singly = [];
  for (const query of queries) singly.push(await docs.search(query, { probes: 1000 }));
  const [after, onCpu] = [await recall(), oracle.recall(queries, singly, 10)];
  t.true(after > before && Math.abs(after - onCpu) < 0.02, `${before}, ${after} and ${onCpu}`);
});

test.serial('explain and stats name the GPU, and small or deep searches stay off it', async (t) => {
  const draw = ordinary();
  const [rows, queries] = [drawRows(2000, draw), times(BATCH, draw)];
  const { docs } = await indexed(t, rows);
  const { kind, name } = (await docs.stats()).device;
  const { plan, reason, actual } = await docs.explain(queries[0], { probes: 4 });
  t.deepEqual([kind, plan.device, actual.device], ['cuda', { name, leastQueries: BATCH }, 'cpu']);
  t.true(name.length > 0 && reason.includes(name));

  const used = (some, options) => kernelsOf(t, docs, () => docs.searchBatch(some, options));
  t.deepEqual(await used(queries.slice(1), { probes: 4 }), []);
  t.notDeepEqual(await used(queries, { probes: 4, candidates: 1024 }), []);
  const deep = { probes: 4, candidates: 1025 };
  t.deepEqual(await used(queries, deep), []);
  t.regex((await docs.explain(queries[0], deep)).reason, /at most 1024 candidates/);
  t.deepEqual(await used(queries, { exact: true }), []);

  const paged = (await indexed(t, rows, {}, { memoryBudget: 1 << 20 })).docs;
  t.regex((await paged.explain(queries[0], { probes: 4 })).reason, /the lists are paged/);
  atLeast(t, await new Oracle('l2', rows).judge(paged, queries, { probes: 1000 }), 0.9);
});

test.serial('one query whose scan is long enough goes to the GPU alone', async (t) => {
  const random = new Random(4);
  const rows = drawRows(45_000, () => random.vector(64));
  const index = { quantizer: 'pq', codebooks: 64, bits: 5, lists: 3 };
  const { docs } = await indexed(t, rows, { index });
  const [query, search] = [random.vector(64), { probes: 3, candidates: 50 }];
  const { plan, actual } = await docs.explain(query, search);
  t.like({ ...plan.device, ...actual }, { leastQueries: 1, device: 'cuda', rows: rows.length });
  t.is(new Oracle('l2', rows).recall([query], [await docs.search(query, search)], 10), 1);
});

test.serial('the command line takes --device', async (t) => {
  const { db, folder } = await indexed(t, drawRows(600, ordinary()));
  await db.close();
  const { stdout } = await commandIn(folder)('info . docs --device cuda --json');
  t.is(JSON.parse(stdout).device.kind, 'cuda');
});
