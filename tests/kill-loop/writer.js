// Writes, optimizes, drops, backs up and closes until it is killed. It prints a line when a write is
// acknowledged, and when anything else starts or ends.
import { writeSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { open } from 'nearlist';
import { clock } from '../../dist/engine/runtime/clock.js';
import { Store } from '../../dist/engine/store/store.js';
import { Throttle } from '../../dist/engine/upkeep/throttle.js';
import { kernels } from '../../dist/rust-kernels/index.js';
import { nextUpkeep } from '../fixtures/database.js';
import { LANES } from './script.js';

const FAST_FORWARD = 1000;

const { folder, backup, firstSteps, options, moment } = JSON.parse(process.argv[2]);
const say = (...words) => writeSync(1, `${words.join(' ')}\n`);

/** Reports work that has no events of its own, if it applies just after the call. */
function report(prototype, method, work, applies = () => true) {
  const original = prototype[method];
  prototype[method] = function (...given) {
    const result = original.apply(this, given);
    if (!applies(this)) return result;
    say('start', work);
    return result.finally(() => say('end', work));
  };
}

for (const method of ['sealRows', 'sealLists', 'writeDeaths'])
  report(kernels().Table.prototype, method, 'seal');
report(kernels().Table.prototype, 'mergeRows', 'merge');
report(Throttle.prototype, 'admit', 'slowing', (throttle) => throttle.isSlowing);
if (moment === 'unload') {
  report(Store.prototype, 'close', 'unload');
  // A tenant's pause then lasts long enough for it to be unloaded.
  const { after, monotonic } = clock;
  clock.monotonic = () => FAST_FORWARD * monotonic();
  clock.after = (milliseconds, fire) => after(milliseconds / FAST_FORWARD, fire);
}

say('start', 'open');
const db = await open(folder, options);
report(Object.getPrototypeOf(db), 'dropCollection', 'drop');
report(Object.getPrototypeOf(db), 'renameCollection', 'rename');
report(Object.getPrototypeOf(db), 'close', 'close');
report(Object.getPrototypeOf(db), 'backup', 'backup');
for (const { collections } of Object.values(LANES)) {
  for (const [name, settings] of Object.entries(collections)) {
    const collection = await db.createCollection(name, { ...settings, ifNotExists: true });
    collection.on('upkeep', ({ task, phase }) => say(phase, task));
    // Compaction would replace the files before there were enough to merge.
    if (moment === 'merge') await collection.pauseUpkeep();
  }
}
say('end', 'open');

function unlessClosed(error) {
  if (error.code !== 'CLOSED') throw error;
}

async function keepOptimizing(collection) {
  const retrain = moment !== 'rebalance' && moment !== 'refresh';
  for (; ; await setTimeout(5)) await collection.optimize({ retrain });
}

async function dropDuringTraining(collection) {
  const started = nextUpkeep(collection, 'train', 'start');
  // After a kill, the index may be there already.
  await Promise.race([started, collection.optimize().catch(unlessClosed)]);
  await db.dropCollection(collection.name);
}

async function perform({ name, settings, drops, newName, patched, set, ids, rows }) {
  if (settings) return db.createCollection(name, settings);
  if (newName) return db.renameCollection(name, newName, { replace: true });
  const collection = await db.collection(name);
  if (drops) return dropDuringTraining(collection);
  if (patched) return collection.patch(patched, { set });
  if (ids && rows) return collection.replace({ filter: { $id: { $in: ids } } }, rows);
  return rows ? collection.upsert(rows) : collection.delete(ids);
}

async function keepWriting(lane, firstStep) {
  for (let step = firstStep; ; step++) {
    await perform(LANES[lane].stepOf(step));
    say('acknowledged', lane, step + 1);
    if (lane.startsWith('tenant') && step % 4 === 0) await setTimeout(40);
  }
}

if (backup) await rm(backup, { recursive: true, force: true });

for (const name of moment === 'merge' ? [] : Object.keys(LANES.main.collections)) {
  const collection = await db.collection(name);
  // A compaction trains too.
  for (const task of moment === 'close' ? ['train', 'compact'] : [])
    void nextUpkeep(collection, task, 'start').then(() => db.close());
  keepOptimizing(collection).catch(unlessClosed);
}

if (backup) void db.backup(backup);

say('start', 'write');
const lanes = Object.entries(firstSteps);
await Promise.all(lanes.map(([lane, step]) => keepWriting(lane, step).catch(unlessClosed)));
await db.close();
process.kill(process.pid, 'SIGKILL');
