// Random operations on a collection, and the same on a Map.
import assert from 'node:assert/strict';
import { rm } from 'node:fs/promises';
import test from 'ava';
import { verify } from 'nearlist';
import { driveClock, drivenClock } from '../fixtures/clock.js';
import { createPlace, scanAll } from '../fixtures/database.js';
import { SEED } from '../fixtures/garble.js';
import { passes } from '../fixtures/naive-filter.js';
import { Oracle } from '../fixtures/neighbours.js';
import { randomFilter, randomMetadata } from '../fixtures/random-filter.js';
import { clusters, Random, times } from '../fixtures/random.js';
import { segmentFiles, SMALL_BUDGET } from '../fixtures/segmented-database.js';
import { changeFile } from '../fixtures/stored-files.js';

const DIMENSION = 9;

class Model {
  /** Oldest write first. */
  rows = new Map();
  plans = new Set();

  constructor(place, seed, windowRows = Infinity) {
    this.windowRows = windowRows;
    this.place = place;
    this.random = new Random(seed);
    this.draw = clusters(seed, DIMENSION);
  }

  get docs() {
    return this.place.docs;
  }

  id = () => this.random.pick([Number, String])(this.random.below(2000));
  filter = () => (this.random.below(3) === 0 ? {} : randomFilter(this.random, this.id));
  matching = (filter) => [...this.rows.values()].filter((row) => passes(row, filter));

  #put(row) {
    this.rows.delete(row.id);
    this.rows.set(row.id, row);
  }

  #expire() {
    for (const id of this.rows.keys()) if (this.rows.size > this.windowRows) this.rows.delete(id);
  }

  // Each write changes the Map before it returns, so that writes can overlap.

  async upsert(count = this.random.pick([1, 3, 40, 300])) {
    const rows = times(count, () => ({
      id: this.id(),
      vector: this.draw(),
      metadata: randomMetadata(this.random),
    }));
    rows.forEach((row) => this.#put(row));
    this.#expire();
    assert.deepEqual(await this.docs.upsert(rows), { count });
  }

  async updateMetadata() {
    const ids = times(20, this.id).filter((id) => this.rows.has(id));
    const updates = ids.map((id) => ({ id, metadata: randomMetadata(this.random) }));
    for (const update of updates) this.#put({ ...this.rows.get(update.id), ...update });
    await this.docs.updateMetadata(updates);
  }

  async deleteIds() {
    const ids = times(this.random.pick([1, 10, 150]), this.id);
    const removed = ids.filter((id) => this.rows.delete(id)).length;
    assert.equal(await this.docs.delete(ids), removed);
  }

  async deleteMatching() {
    const filter = { $and: [this.filter(), { flat: { $in: [1, 'a', true] } }] };
    const removed = this.matching(filter).map(({ id }) => this.rows.delete(id)).length;
    assert.equal(await this.docs.delete({ filter }), removed);
  }

  write() {
    const writes = ['upsert', 'upsert', 'updateMetadata', 'deleteIds', 'deleteMatching'];
    return this[this.random.pick(writes)]();
  }

  async get() {
    const ids = times(30, this.id);
    assert.deepEqual(
      await this.docs.get(ids),
      ids.map((id) => this.rows.get(id)),
    );
  }

  async count(filter = this.filter()) {
    assert.equal(await this.docs.count(filter), this.matching(filter).length);
  }

  async scan(filter = this.filter()) {
    assert.deepEqual(await scanAll(this.docs, { filter }), this.matching(filter));
  }

  async search(filter = this.filter()) {
    const [query, k] = [this.draw(), this.random.pick([1, 10, 70])];
    const oracle = new Oracle(this.docs.metric, this.matching(filter));
    oracle.check(query, await this.docs.search(query, { k, filter }), k);
    oracle.checkExact(query, await this.docs.search(query, { k, filter, exact: true }), k);
    const everyList = { k, filter, probes: 1e6, candidates: 5000, include: ['metadata', 'vector'] };
    const [hits] = await this.docs.searchBatch([query], everyList);
    oracle.check(query, hits, k);
    if (hits.length > 0) assert.ok(oracle.recall([query], [hits], k) >= 0.9 - 1 / k);
    for (const { id, vector, metadata } of hits)
      assert.deepEqual({ id, vector, metadata }, this.rows.get(id));
    this.plans.add((await this.docs.explain(query, everyList)).plan.kind);
  }

  read() {
    return this[this.random.pick(['get', 'count', 'count', 'scan', 'search', 'search'])]();
  }

  async overlappingWrites() {
    await Promise.all(times(6, () => this.write()));
  }

  async workDuringOptimize() {
    let isDone = false;
    const optimized = this.docs.optimize().finally(() => (isDone = true));
    for (let round = 0; round < 12 && !isDone; round++) {
      await this.write();
      await this[this.random.pick(['get', 'search'])]();
    }
    await optimized;
  }

  step() {
    const choice = this.random.below(30);
    if (choice === 0) return this.place.reopen();
    if (choice === 1) return this.docs.optimize({ retrain: this.random.below(2) === 0 });
    if (choice === 2) return this.workDuringOptimize();
    if (choice < 5) return this.overlappingWrites();
    return choice < 17 ? this.write() : this.read();
  }
}

const VARIANTS = {
  l2: { metric: 'l2' },
  'cosine, with rerank from disk': { metric: 'cosine', index: { rerank: 'disk' } },
  dot: { metric: 'dot', index: { rerank: 'f32' } },
  'a window and online PQ': { window: { rows: 1300 }, index: { online: true } },
  'a memory budget': { memoryBudget: 2 ** 16 },
};

Object.entries(VARIANTS).forEach(([name, options], at) => {
  test(`random operations under ${name} agree with a brute-force model`, async (t) => {
    const place = await createPlace(t, { dimension: DIMENSION, ...options });
    const seed = SEED * 5 + at;
    const model = new Model(place, seed, options.window?.rows);
    await model.search();
    for (let step = 0; step < 80; step++) {
      if (step === 30) await model.upsert(2000).then(() => model.workDuringOptimize());
      await model.step();
    }
    await model.workDuringOptimize();
    await model.scan({});
    await place.reopen();
    await model.scan({});
    await model.search();
    // Deletes may have left too few rows for an index.
    await model.upsert(2000).then(() => model.docs.optimize());
    await model.search({});
    t.deepEqual([...model.plans].sort(), ['exact', 'probe']);
    t.is((await place.docs.stats()).upkeep.error, null);
  });
});

/** Its tail fills every few writes. It is never compacted, so that its files pile up and are merged. */
class SegmentedModel extends Model {
  /** How often a step has left more files than before, and how often fewer. */
  seals = 0;
  merges = 0;

  async #files() {
    return (await this.docs.stats()).segments.files;
  }

  async reopen() {
    await this.place.reopen();
    await this.docs.pauseUpkeep();
  }

  async reopenAfterDamage() {
    await this.place.db.close();
    const path = this.random.pick(await segmentFiles(this.place.folder));
    const flip = (bytes) => void (bytes[this.random.below(bytes.length)] ^= 1);
    await (this.random.below(3) === 0 ? rm(path) : changeFile(path, flip));
    await this.reopen();
  }

  async step() {
    const before = await this.#files();
    const choice = this.random.below(20);
    if (choice === 0) await this.reopen();
    else if (choice === 1) drivenClock.advance(1000);
    else if (choice < 4) await this.overlappingWrites();
    else if (choice < 10) await this.upsert(300);
    else await (choice < 14 ? this.write() : this.read());
    const after = await this.#files();
    this.seals += after > before;
    this.merges += after < before;
  }
}

const SEGMENTED_VARIANTS = {
  'no index': { isIndexed: false },
  'an index': { isIndexed: true, metric: 'cosine' },
  'a window': { isIndexed: true, window: { rows: 1300 } },
};

Object.entries(SEGMENTED_VARIANTS).forEach(([name, { isIndexed, ...options }], at) => {
  const title = `sealing, merging and reopening with ${name} agree with a brute-force model`;
  test.serial(title, async (t) => {
    driveClock(t);
    process.removeAllListeners('warning');
    const settings = { dimension: DIMENSION, memoryBudget: SMALL_BUDGET, ...options };
    const place = await createPlace(t, settings);
    const model = new SegmentedModel(place, 3 * SEED + at, options.window?.rows);
    await place.docs.pauseUpkeep();
    await model.upsert(2000);
    if (isIndexed) await place.docs.optimize();
    for (let step = 0; step < 70; step++) await model.step();
    t.true(model.seals >= 5 && model.merges >= 1, `${model.seals} seals, ${model.merges} merges`);
    for (let step = 0; step < 20; step++) {
      if (step % 5 === 0) await model.reopenAfterDamage();
      await model.step();
    }
    await model.scan({});
    await model.search({});
    t.is(model.plans.has('probe'), isIndexed);
    await place.db.close();
    t.like(await verify(place.folder), { ok: true });
    await place.reopen({});
    await model.scan({});
    await model.search();
  });
});
