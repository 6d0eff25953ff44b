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
import { Expected, LANES, spellRow } from './script.js';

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
  'slowing',
  'drop',
  'close',
  'unload',
  'rename',
];
/** These come only under a small budget, and are soon over. */
const FILE_MOMENTS = ['seal', 'merge', 'unload'];
/** These lanes are costly, so they run only when the kill is to fall at one of these moments. */
const LANE_MOMENTS = { churn: ['slowing', 'close', 'backup'], drop: ['drop', 'backup'] };
/** If its moment has not come after this many writes of the main lane, the writer is killed anyway. */
const PATIENCE = { merge: 300, other: 80 };
const ROUNDS_A_DATABASE = 27;
const SMALL_BUDGET = 2 ** 17;

/** Gives the writes that were acknowledged, and what else was under way at the kill. */
async function killWriter(request, delay) {
  const { moment, firstSteps } = request;
  const program = [join(import.meta.dirname, 'writer.js'), JSON.stringify(request)];
  const child = spawn(process.execPath, program, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const acknowledged = { ...firstSteps };
  let timer;
  const underWay = [];
  const patience = PATIENCE[moment] ?? PATIENCE.other;
  for await (const line of createInterface(child.stdout)) {
    const [event, subject, steps] = line.split(' ');
    assert.notEqual(event, 'error', `${subject} failed`);
    if (event === 'acknowledged') acknowledged[subject] = Number(steps);
    else if (event === 'start') underWay.push(subject);
    else underWay.splice(underWay.indexOf(subject), 1);
    const isMoment =
      line === `start ${moment}` && (moment === 'open' || !underWay.includes('open'));
    if (!isMoment && acknowledged.main <= firstSteps.main + patience) continue;
    // A timer waits for at least a millisecond.
    if (delay < 1) child.kill('SIGKILL');
    else timer ??= setTimeout(() => child.kill('SIGKILL'), delay);
  }
  assert.deepEqual(await exited, [null, 'SIGKILL']);
  return { acknowledged, underWay: new Set(underWay) };
}

/** The rows of each collection as text, once it has been seen that a search of every list finds them all. */
async function contentsOf(folder) {
  const db = await open(folder, { threads: 1 });
  for (const { collections } of Object.values(LANES))
    for (const [name, settings] of Object.entries(collections))
      await db.createCollection(name, { ...settings, ifNotExists: true });
  const contents = new Map();
  for (const name of await db.listCollections()) {
    const collection = await db.collection(name);
    await collection.pauseUpkeep();
    const rows = await scanAll(collection);
    contents.set(name, rows.map((row) => spellRow(name, row)).join('\n'));
    if (rows.length === 0) continue;
    if (name === 'documents') {
      const { step } = rows.at(-1).metadata;
      const hits = await collection.search({ text: String(step) }, { k: rows.length });
      assert.equal(hits.length, rows.filter(({ metadata }) => metadata.step === step).length);
    }
    const everyList = collection.sparse ? {} : { probes: 1e6 };
    const hits = await collection.search(rows[0].vector, { k: rows.length, ...everyList });
    const found = new Set(hits.map(({ id }) => id));
    assert.ok(
      rows.every(({ id }) => found.has(id)),
      `${name} has lost a row from its index`,
    );
  }
  await db.close();
  assert.deepEqual((await verify(folder, { threads: 1 })).problems, []);
  return contents;
}

/** Moves each lane on to the state that has these contents, which may hold one write that was not acknowledged. */
function advanceToMatch(expected, contents, acknowledged, what) {
  for (const [name, lane] of Object.entries(expected)) {
    const most = name in acknowledged ? acknowledged[name] + 1 : lane.steps;
    while (!lane.matches(contents)) {
      assert.ok(lane.steps < most, `lane ${name} of ${what} is not as any whole write left it`);
      lane.advanceTo(lane.steps + 1);
    }
  }
}

/** A backup is whole, or else says that it is not. */
async function checkBackup(backup, isFinished, expected, acknowledged) {
  const found = await verify(backup, { threads: 1 }).catch((error) => error);
  if (found.ok)
    return advanceToMatch(expected, await contentsOf(backup), acknowledged, 'the backup');
  assert.ok(!isFinished, 'a finished backup does not open');
  if (found.code !== 'NOT_FOUND') assert.match(found.problems[0].message, /cut short/);
}

/** Throws at the first fault. Gives how many kills fell in each kind of work. */
export async function killLoop(parent, rounds, seed, onRound = () => {}) {
  const folder = join(parent, 'data');
  const random = new Random(seed);
  const kills = Object.fromEntries(MOMENTS.map((moment) => [moment, 0]));
  let expected;
  for (let round = 0; round < rounds; round++) {
    if (round % ROUNDS_A_DATABASE === 0) {
      await rm(folder, { recursive: true, force: true });
      expected = Object.fromEntries(
        Object.entries(LANES).map(([name, lane]) => [name, new Expected(lane)]),
      );
    }
    const moment = MOMENTS[round % MOMENTS.length];
    const isOfFiles = FILE_MOMENTS.includes(moment);
    const budgets = isOfFiles ? [SMALL_BUDGET] : [undefined, undefined, 2 ** 26, SMALL_BUDGET];
    const lanes = Object.keys(LANES).filter((lane) => LANE_MOMENTS[lane]?.includes(moment) ?? true);
    const request = {
      folder,
      backup: moment === 'backup' ? join(parent, 'backup') : undefined,
      firstSteps: Object.fromEntries(lanes.map((lane) => [lane, expected[lane].steps])),
      moment,
      options: {
        threads: 2,
        durability: random.pick(['sync', 'buffered']),
        memoryBudget: random.pick(budgets),
      },
    };
    const delay = random.uniform() * random.pick(isOfFiles ? [1, 1, 6] : [10, 40, 150]);
    const { acknowledged, underWay } = await killWriter(request, delay);
    for (const work of underWay) kills[work]++;
    if (request.backup)
      await checkBackup(request.backup, !underWay.has('backup'), expected, acknowledged);
    for (const lane of lanes) expected[lane].advanceTo(acknowledged[lane]);
    advanceToMatch(expected, await contentsOf(folder), acknowledged, `round ${round}`);
    onRound(round);
  }
  return kills;
}
