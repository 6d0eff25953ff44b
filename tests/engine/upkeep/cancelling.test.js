// Dropping and closing do not wait for an index to be built.
import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import { nextUpkeep, placeWith } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { clusters, drawRows } from '../../fixtures/random.js';

const ROWS = drawRows(20_000, clusters(1, 32));
const SLOW = { index: { quantizer: 'aq', bits: 8 } };
const ENDINGS = {
  dropped: (db) => db.dropCollection('docs'),
  closed: (db) => db.close(),
};

for (const [ending, end] of Object.entries(ENDINGS)) {
  test.serial(`optimize() ends half a second after its collection is ${ending}`, async (t) => {
    const clock = driveClock(t);
    const { db, docs } = await placeWith(t, ROWS, SLOW);
    const started = nextUpkeep(docs, 'train', 'start');
    const cancelled = nextUpkeep(docs, 'train', 'cancel');
    const calls = [docs.optimize(), docs.optimize()];
    const refused = calls.map((call) => refuses(t, call, 'CLOSED', new RegExp(ending)));
    await started;
    const ended = end(db);
    while (await docs.stats().catch(() => false));
    clock.advance(501);
    await Promise.all([...refused, cancelled, ended]);
  });

  test.serial(`background training ends at once when its collection is ${ending}`, async (t) => {
    driveClock(t);
    const { db, docs } = await placeWith(t, ROWS, SLOW);
    const started = nextUpkeep(docs, 'train', 'start');
    const cancelled = nextUpkeep(docs, 'train', 'cancel');
    await docs.search(ROWS[0].vector);
    await started;
    // A call in flight that ends only after the training has.
    async function* source() {
      await cancelled;
      yield { ids: ['late'], vectors: Float32Array.from(ROWS[0].vector) };
    }
    const [loaded] = await Promise.all([docs.load(source()), end(db)]);
    t.deepEqual(loaded, { count: 1 });
  });
}
