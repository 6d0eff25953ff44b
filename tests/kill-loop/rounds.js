// Kills a writer at random moments, and checks what it leaves.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { open, verify } from 'nearlist';
import { scanAll } from '../fixtures/database.js';
import { Random } from '../fixtures/random.js';
import { COLLECTIONS, Expected, spellRow } from './script.js';

const MOMENTS = [
  'write',
  'train',
  'rebalance',
  'compact',
  'backup',
  'refresh',
  'open',
  'seal',
  'merge',
];
/** These come only under a small budget, and are soon over. */
const FILE_MOMENTS = ['seal', 'merge'];
/** If its moment has not come after this many writes, the writer is killed anyway. */
const PATIENCE = { merge: 300, other: 80 };
const ROUNDS_A_DATABASE = 25;
const SMALL_BUDGET = 2 ** 17;

/** Gives the writes that were acknowledged, and what else was under way at the kill. */
async function killWriter(request, moment, delay) {
  const program = [join(import.meta.dirname, 'writer.js'), JSON.stringify(request)];
  const child = spawn(process.execPath, program, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  let [acknowledged, timer] = [request.firstStep];
  const underWay = [];
  const patience = PATIENCE[moment] ?? PATIENCE.other;
  for await (const line of createInterface(child.stdout)) {
    const [event, subject] = line.split(' ');
    assert.notEqual(event, 'error', `${subject} failed`);
    if (event === 'acknowledged') acknowledged = Number(subject);
    else if (event === 'start') underWay.push(subject);
    else underWay.splice(underWay.indexOf(subject), 1);
    if (line !== `start ${moment}` && acknowledged <= request.firstStep + patience) continue;
    // A timer waits for at least a millisecond.
    if (delay < 1) child.kill('SIGKILL');
    else timer ??= setTimeout(() => child.kill('SIGKILL'), delay);
  }
  assert.deepEqual(await exited, [null, 'SIGKILL']);
  return { acknowledged, underWay: new Set(underWay) };
}

/** The rows as text, once it has been seen that a search of every list finds them all. */
async function contentsOf(folder) {
  const db = await open(folder, { threads: 1 });
  const texts = [];
  for (const [name, settings] of Object.entries(COLLECTIONS)) {
    const collection = await db.createCollection(name, { ...settings, ifNotExists: true });
    await collection.pauseUpkeep();
    const rows = await scanAll(collection);
    texts.push(rows.map((row) => spellRow(name, row)).join('\n'));
    if (rows.length === 0) continue;
    const everyList = settings.sparse ? {} : { probes: 1e6 };
    const hits = await collection.search(rows[0].vector, { k: rows.length, ...everyList });
    const found = new Set(hits.map(({ id }) => id));
    assert.ok(
      rows.every(({ id }) => found.has(id)),
      `${name} has lost a row from its index`,
    );
  }
  await db.close();
  assert.deepEqual((await verify(folder, { threads: 1 })).problems, []);
  return texts.join('\n\n');
}

/** Moves `expected` on to the state that has these contents, which must come by step `most`. */
function advanceToMatch(expected, contents, most, what) {
  while (expected.text !== contents) {
    assert.ok(expected.steps < most, `${what} is not as any whole write left it`);
    expected.advanceTo(expected.steps + 1);
  }
}

/** A backup is whole, or else says that it is not. */
async function checkBackup(backup, isFinished, expected, most) {
  const found = await verify(backup, { threads: 1 }).catch((error) => error);
  if (found.ok) return advanceToMatch(expected, await contentsOf(backup), most, 'the backup');
  assert.ok(!isFinished, 'a finished backup does not open');
  if (found.code !== 'NOT_FOUND') assert.match(found.problems[0].message, /cut short/);
}

/** Throws at the first fault. Gives how many kills fell in each kind of work. */
export async function killLoop(parent, rounds, seed, onRound = () => {}) {
  const [folder, random] = [join(parent, 'data'), new Random(seed)];
  const kills = Object.fromEntries(MOMENTS.map((moment) => [moment, 0]));
  let expected;
  for (let round = 0; round < rounds; round++) {
    if (round % ROUNDS_A_DATABASE === 0) {
      await rm(folder, { recursive: true, force: true });
      expected = new Expected();
    }
    const moment = MOMENTS[round % MOMENTS.length];
    const isOfFiles = FILE_MOMENTS.includes(moment);
    const budgets = isOfFiles ? [SMALL_BUDGET] : [undefined, undefined, 2 ** 26, SMALL_BUDGET];
    const request = {
      folder,
      backup: moment === 'backup' ? join(parent, 'backup') : undefined,
      firstStep: expected.steps,
      mayRetrain: moment !== 'rebalance' && moment !== 'refresh',
      // Compaction would replace the files before there were enough to merge.
      hasUpkeep: moment !== 'merge',
      options: {
        threads: 2,
        durability: random.pick(['sync', 'buffered']),
        memoryBudget: random.pick(budgets),
      },
    };
    const delay = random.uniform() * random.pick(isOfFiles ? [1, 1, 6] : [10, 40, 150]);
    const { acknowledged, underWay } = await killWriter(request, moment, delay);
    for (const work of underWay) kills[work]++;
    if (request.backup)
      await checkBackup(request.backup, !underWay.has('backup'), expected, acknowledged + 1);
    expected.advanceTo(acknowledged);
    advanceToMatch(expected, await contentsOf(folder), acknowledged + 1, `round ${round}`);
    onRound(round);
  }
  return kills;
}
