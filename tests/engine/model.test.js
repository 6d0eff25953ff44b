import test from 'ava';
import { createPlace } from '../fixtures/database.js';
import { SEED } from '../fixtures/garble.js';
import { DIMENSION, Model } from '../fixtures/model.js';

const VARIANTS = {
  l2: { metric: 'l2' },
  'cosine, with rerank from disk': { metric: 'cosine', index: { rerank: 'disk' } },
  dot: { metric: 'dot', index: { rerank: 'f32' } },
  'a window and online PQ': { window: { rows: 1300 }, index: { online: true } },
  'drifting rows': { drifts: true },
  'drifting rows and a memory budget': { drifts: true, memoryBudget: 2 ** 16 },
};

Object.entries(VARIANTS).forEach(([name, { drifts, ...options }], at) => {
  test(`random operations under ${name} agree with a brute-force model`, async (t) => {
    const place = await createPlace(t, { dimension: DIMENSION, ...options });
    const seed = SEED * 6 + at;
    const model = new Model(place, seed, options.window?.rows);
    await model.search();
    for (let step = 0; step < 80; step++) {
      if (step === 30) await model.upsert(2000).then(() => model.workDuringOptimize());
      if (drifts && step > 30 && step % 12 === 0) {
        model.drift();
        await model.upsert(300);
        await model.search();
      }
      await model.step();
    }
    await model.workDuringOptimize();
    await model.scan({});
    await model.searchText({});
    await place.reopen();
    await model.scan({});
    await model.searchText({});
    await model.search();
    // Deletes may have left too few rows for an index.
    await model.upsert(2000).then(() => model.docs.optimize());
    await model.search({});
    t.deepEqual([...model.plans].sort(), ['exact', 'probe']);
    t.like((await place.docs.stats()).upkeep, { error: null, slowingWrites: false });
  });
});
