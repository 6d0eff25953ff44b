// Dropping and closing in the middle of everything else.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { verify } from 'nearlist';
import { indexedPlaceWith, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

/** Repeats a call until it fails, and gives the code. */
async function untilRefused(call) {
  try {
    for (; ; await setImmediate()) await call();
  } catch ({ code }) {
    return code;
  }
}

for (const memoryBudget of [undefined, 2 ** 20]) {
  for (const ending of ['drop', 'close']) {
    test(`a ${ending} amid searches, writes, optimize and backups${memoryBudget ? ', under a budget,' : ''} ends each call cleanly`, async (t) => {
      for (const writes of [0, 2, 8]) {
        const draw = clusters(writes, 8);
        const place = await indexedPlaceWith(t, drawRows(2000, draw), { memoryBudget });
        const { db, docs } = place;
        const other = await db.createCollection('other', { dimension: 8, metric: 'dot' });
        await other.upsert(drawRows(100, draw));
        let rows = 2000;
        const refusals = Promise.all(
          [
            () => docs.upsert(drawRows(200, draw, rows)).then(() => (rows += 200)),
            () => docs.upsert(drawRows(300, draw)),
            async () => t.is((await docs.search(draw(), { filter: { absent: null } })).length, 10),
            () => docs.searchBatch(times(20, draw), { probes: 2, include: ['vector'] }),
            () => scanAll(docs),
            () => docs.optimize(),
            async () => docs.stats().then(async () => db.backup(await temporaryFolder(t))),
          ].map(untilRefused),
        );
        for (let write = 0; write < writes; write++) await docs.upsert(drawRows(1, draw));
        await (ending === 'drop' ? db.dropCollection('docs') : db.close());
        t.deepEqual([...new Set(await refusals)], ['CLOSED']);
        await db.close();
        const left = [
          { name: 'docs', rows },
          { name: 'other', rows: 100 },
        ];
        t.deepEqual(
          (await verify(place.folder)).collections,
          left.slice(ending === 'drop' ? 1 : 0),
        );
      }
    });
  }
}
