// Writes, optimizes and backs up until it is killed. It prints a line when a write is acknowledged,
// and when anything else starts or ends.
import { writeSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { open } from 'nearlist';
import { kernels } from '../../dist/rust-kernels/index.js';
import { COLLECTIONS, stepOf } from './script.js';

const { folder, backup, firstStep, options, mayRetrain, hasUpkeep } = JSON.parse(process.argv[2]);
const say = (...words) => writeSync(1, `${words.join(' ')}\n`);

// Segment files have no events of their own.
const FILE_WORK = { sealRows: 'seal', sealLists: 'seal', writeDeaths: 'seal', mergeRows: 'merge' };
const { prototype } = kernels().Table;
for (const [method, work] of Object.entries(FILE_WORK)) {
  const native = prototype[method];
  prototype[method] = function (...given) {
    say('start', work);
    return native.apply(this, given).finally(() => say('end', work));
  };
}

say('start', 'open');
const db = await open(folder, options);
const collections = {};
for (const [name, settings] of Object.entries(COLLECTIONS)) {
  collections[name] = await db.createCollection(name, { ...settings, ifNotExists: true });
  collections[name].on('upkeep', ({ task, phase }) => say(phase, task));
  if (!hasUpkeep) await collections[name].pauseUpkeep();
}
say('end', 'open');

for (const collection of hasUpkeep ? Object.values(collections) : []) {
  void (async () => {
    for (; ; await setTimeout(5)) await collection.optimize({ retrain: mayRetrain });
  })();
}

if (backup) {
  await rm(backup, { recursive: true, force: true });
  say('start', 'backup');
  void db.backup(backup).then(() => say('end', 'backup'));
}

say('start', 'write');
for (let step = firstStep; ; step++) {
  const { name, ids, rows } = stepOf(step);
  await (rows ? collections[name].upsert(rows) : collections[name].delete(ids));
  say('acknowledged', step + 1);
}
