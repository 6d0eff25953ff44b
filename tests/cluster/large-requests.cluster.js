// Large answers and long filters through a cluster.
import test from 'ava';
import { scanAll } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { areFirst, largeRows, ORIGIN, WITH_METADATA } from '../fixtures/large-rows.js';
import { times } from '../fixtures/random.js';
import { outcome, stockClient, throughServer } from '../fixtures/server.js';
import { Group } from './fixtures/nodes.js';
import { clusterOfFile, eventually } from './fixtures/processes.js';

const servers = clusterOfFile(0);
const ROWS = largeRows(40, 50_000);
const LARGE = { k: 10, ...WITH_METADATA };

/** The collection `docs` through each of two nodes, which have room for `bytes`. */
async function spread(t, rows, bytes = 6 << 20) {
  const group = await Group.of(t, servers, 2, { answerBytes: bytes });
  const options = { dimension: 2, metric: 'l2', shards: 3, replicas: 1 };
  await (await group.clients[0].createCollection('docs', options)).upsert(rows);
  const through = [];
  for (const { node } of group.members) {
    const db = await throughServer(node.database, { calls: 512, bytes }, node);
    t.teardown(() => db.close());
    through.push(await db.collection('docs'));
  }
  return { group, through };
}

test('large answers through every node at once, far beyond their room, all arrive', async (t) => {
  const { through } = await spread(t, ROWS);
  const calls = [
    (docs) => docs.search(ORIGIN, LARGE),
    (docs) => docs.search({ id: 0 }, LARGE),
    (docs) => docs.search(ORIGIN, { ...LARGE, maxDistance: 1e6 }),
    async (docs) => (await docs.searchBatch([ORIGIN], LARGE))[0],
    (docs) => docs.get(times(10, Number)),
  ];
  const call = async (at) => areFirst(await calls[at % 5](through[at % 2]), ROWS, 10);
  t.deepEqual(await Promise.all(times(40, call)), Array(40).fill(true));
});

test('an answer is refused if its shards are too large together', async (t) => {
  const { through } = await spread(t, ROWS);
  const [docs] = through;
  await refuses(t, docs.get(times(160, (at) => at % 40)), 'LIMIT_EXCEEDED', /fewer rows/);
  await refuses(
    t,
    docs.searchBatch(
      times(6, () => ORIGIN),
      LARGE,
    ),
    'LIMIT_EXCEEDED',
    /fewer rows/,
  );
  t.true(areFirst(await docs.get(times(40, Number)), ROWS, 40));
});

test('metadata can be updated for more rows than one answer holds', async (t) => {
  const { through } = await spread(t, largeRows(100, 200_000));
  const updates = times(100, (id) => ({ id, metadata: { isNew: true } }));
  const absent = { id: 'absent', metadata: {} };
  await refuses(t, through[0].updateMetadata([...updates, absent]), 'NOT_FOUND', /"absent"/);
  t.is(await through[1].count({ isNew: true }), 0);
  t.deepEqual(await through[0].updateMetadata(updates), { count: 100 });
});

test('a long filter selects the right rows, and a wrong one reaches no log', async (t) => {
  const { group, through } = await spread(t, largeRows(100, 1), 64 << 20);
  const [docs] = through;
  const filter = { $id: { $in: times(60_000, (at) => 90 + at) } };
  t.is(await docs.count(filter), 10);
  t.is((await docs.search(ORIGIN, { filter }))[0].id, 90);
  t.is((await scanAll(docs, { filter })).length, 10);
  const stub = stockClient(t, group.clients[0].address);
  const wrong = JSON.stringify({ ...filter, text: { $like: 1 } });
  const refusal = await outcome(stub, 'delete', { collection: 'docs', filter: wrong });
  t.regex(refusal.details, /not an operator/);
  t.is(await docs.delete({ filter }), 10);
});

test('stats sum the segments of the shards', async (t) => {
  const { group, through } = await spread(t, largeRows(300, 100_000));
  await eventually(async () => (await through[0].stats()).segments.files >= 3);
  await through[0].pauseUpkeep();
  const due = { files: 0, bytes: 0, indexBytes: 0 };
  for (const { own } of group.members) {
    for (const name of await own.listCollections()) {
      const { segments } = await (await own.collection(name)).stats();
      for (const part of Object.keys(due)) due[part] += segments[part];
    }
  }
  t.true(due.files >= 3);
  t.deepEqual((await through[1].stats()).segments, due);
});
