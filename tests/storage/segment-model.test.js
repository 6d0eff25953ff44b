// The model of a collection, while its segment files are sealed, merged and damaged.
import { rm } from 'node:fs/promises';
import test from 'ava';
import { verify } from 'nearlist';
import { driveClock, drivenClock } from '../fixtures/clock.js';
import { createPlace } from '../fixtures/database.js';
import { SEED } from '../fixtures/garble.js';
import { DIMENSION, Model } from '../fixtures/model.js';
import { segmentFiles, SMALL_BUDGET } from '../fixtures/segmented-database.js';
import { changeFile } from '../fixtures/stored-files.js';

/** Its tail fills every few writes. It is never compacted, so that its files pile up and are merged. */
class SegmentedModel extends Model {
  /** How often a step has left more files than before, and how often fewer. */
  seals = 0;
  merges = 0;
  drifts = false;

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
    else if (choice === 2 && this.drifts) this.drift();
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
  'drifting rows': { isIndexed: true, drifts: true },
};

Object.entries(SEGMENTED_VARIANTS).forEach(([name, { isIndexed, drifts, ...options }], at) => {
  const title = `sealing, merging and reopening with ${name} agree with a brute-force model`;
  test.serial(title, async (t) => {
    driveClock(t);
    process.removeAllListeners('warning');
    const settings = { dimension: DIMENSION, memoryBudget: SMALL_BUDGET, ...options };
    const place = await createPlace(t, settings);
    const model = new SegmentedModel(place, 4 * SEED + at, options.window?.rows);
    await place.docs.pauseUpkeep();
    await model.upsert(2000);
    if (isIndexed) await place.docs.optimize();
    model.drifts = drifts;
    if (drifts) model.drift();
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
