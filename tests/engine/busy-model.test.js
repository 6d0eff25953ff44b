// The model of a collection, while its writers outrun upkeep and while it shares a database with many others.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { verify } from 'nearlist';
import { CurrentStore } from '../../dist/engine/store/current-store.js';
import { driveClock, drivenClock } from '../fixtures/clock.js';
import { createPlace, nextUpkeep } from '../fixtures/database.js';
import { SEED } from '../fixtures/garble.js';
import { DIMENSION, Model } from '../fixtures/model.js';
import { Random, times } from '../fixtures/random.js';
import { SMALL_BUDGET } from '../fixtures/segmented-database.js';

/** A burst of its rows is more than may be written during one compaction. */
class ChurningModel extends Model {
  idCount = 200;
  hasBeenSlowed = false;

  metadata() {
    return { ...super.metadata(), padding: 'x'.repeat(4000) };
  }

  async burst() {
    const write = async (at) => {
      await (at % 3 === 2 ? this.write() : this.upsert(300));
      const { upkeep } = await this.docs.stats();
      this.hasBeenSlowed ||= upkeep.slowingWrites;
    };
    await Promise.all(times(16, write));
  }
}

const CHURNS = {
  'no budget': {},
  'a window and a budget': { window: { rows: 250 }, memoryBudget: 2 ** 22 },
};

Object.entries(CHURNS).forEach(([name, options], at) => {
  test.serial(`slowed writes with ${name} agree with a brute-force model`, async (t) => {
    driveClock(t);
    const place = await createPlace(t, { dimension: DIMENSION, ...options });
    const model = new ChurningModel(place, 2 * SEED + at, options.window?.rows);
    for (let round = 0; round < 2; round++) {
      await model.burst();
      await model.scan({});
      for (let step = 0; step < 4; step++) await model.step();
    }
    t.true(model.hasBeenSlowed);
    await Promise.all([...times(8, () => model.upsert(300)), place.reopen()]);
    await model.scan({});
    await model.search();
  });
});

const SETTINGS = { dimension: DIMENSION, metric: 'l2' };

/** Models of the collections of one database. Only the first is large enough for an index. */
class Tenants {
  models = [];

  constructor(place) {
    this.place = place;
  }

  async add(name, seed) {
    const model = new Model({ docs: await this.place.db.createCollection(name, SETTINGS) }, seed);
    if (this.models.push(model) > 1) model.idCount = 60;
  }

  each(work) {
    return Promise.all(this.models.map(work));
  }

  /** Starts an `optimize()` that trains, and ends it with `interrupt`. */
  async #duringTraining(interrupt) {
    const [large] = this.models;
    await large.docs.pauseUpkeep();
    await large.upsert(2000);
    const started = ['train', 'compact'].map((task) => nextUpkeep(large.docs, task, 'start'));
    const optimized = large.docs.optimize().catch((error) => {
      if (error.code !== 'CLOSED') throw error;
    });
    await Promise.race(started);
    // An optimize() is given a moment to finish.
    const passTime = () => drivenClock.advance(5000);
    await Promise.all([optimized, interrupt(large), setImmediate().then(passTime)]);
  }

  dropDuringTraining() {
    return this.#duringTraining(async (large) => {
      const { db } = this.place;
      const writes = this.models.slice(1).map((model) => model.write());
      await Promise.all([db.dropCollection(large.docs.name), ...writes]);
      large.rows.clear();
      large.place.docs = await db.createCollection(large.docs.name, SETTINGS);
    });
  }

  closeDuringTraining() {
    return this.#duringTraining(async () => {
      await Promise.all([this.each((model) => model.write()), this.place.reopen()]);
      await this.each(async ({ place }) => {
        place.docs = await this.place.db.collection(place.docs.name);
      });
    });
  }
}

test.serial('many collections under one budget agree with brute-force models', async (t) => {
  const clock = driveClock(t);
  const random = new Random(SEED);
  const place = await createPlace(t, { ...SETTINGS, memoryBudget: SMALL_BUDGET });
  const tenants = new Tenants(place);
  let unloads = 0;
  let hasUnloaded = false;
  const { unload } = CurrentStore.prototype;
  t.teardown(() => (CurrentStore.prototype.unload = unload));
  CurrentStore.prototype.unload = function () {
    unloads++;
    unload.call(this);
  };
  for (let at = 0; at < 12; at++) await tenants.add(`tenant-${at}`, 12 * SEED + at);
  for (let round = 1; round <= 16; round++) {
    const calls = tenants.each((model) => model[random.pick(['write', 'write', 'read'])]());
    // Collections that have not been used for so long are unloaded.
    clock.advance(random.pick([0, 600, 25_000]));
    await calls;
    const before = unloads;
    clock.advance(random.pick([0, 25_000]));
    hasUnloaded ||= unloads > before;
    if (round % 8 === 3) await tenants.dropDuringTraining();
    if (round % 8 === 6) await tenants.closeDuringTraining();
  }
  t.true(hasUnloaded);
  await tenants.each((model) => model.scan({}));
  await place.db.close();
  t.like(await verify(place.folder), { ok: true });
});
