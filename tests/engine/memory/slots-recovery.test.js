// Writes to a slot memory are neither idempotent nor commutative, so each must count just once.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import test from 'ava';
import { SlotMemory } from 'nearlist/memory';
import { programPath } from '../../fixtures/child.js';
import { openDatabase, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';

/** The parameters of the writer, its writes, and a memory that nothing interrupts. */
async function scripted(t, own, count) {
  const [random, root] = [new Random(1), await temporaryFolder(t)];
  const options = { keyDimension: 4, valueDimension: 4, ...own };
  const rows = () => times(6, () => [...random.vector(4)]);
  const writes = times(count, (at) => [rows(), rows(), { id: `write ${at}` }]);
  const [folder, script] = [join(root, 'db'), join(root, 'script.json')];
  await writeFile(script, JSON.stringify({ options, writes }));
  const twin = await newMemory(t, SlotMemory, options);
  return { folder, parameters: [programPath('write-slots'), folder, script], writes, twin };
}

for (const options of [
  { preset: 'fw-pkm', slots: 1024, chunk: 4, adaptKeys: true },
  { preset: 'mosa', slots: 100 },
  { preset: 'sliding-window', slots: 100 },
]) {
  test(`${options.preset}: a kill leaves the very state of the writes so far, and retries apply once`, async (t) => {
    const { folder, parameters, writes, twin } = await scripted(t, options, 100);
    let done = 0;
    for (const more of [5, 20]) {
      const child = spawn(process.execPath, parameters, { stdio: ['pipe', 'pipe', 'inherit'] });
      const [closed, outcomes] = [once(child, 'close'), []];
      for await (const line of createInterface(child.stdout))
        if (outcomes.push(JSON.parse(line).outcome) === Math.min(done + more, writes.length))
          child.kill('SIGKILL');
      t.is((await closed)[1], 'SIGKILL');
      t.deepEqual(
        outcomes,
        outcomes.map((_, at) => at >= done),
      );

      const db = await openDatabase(t, folder);
      const memory = await SlotMemory.open(db, 'm');
      const kept = (await memory.stats()).written / 6;
      t.true([0, 1].includes(kept - outcomes.length), `${kept} of ${outcomes.length}`);
      for (; done < kept; done++) await twin.write(...writes[done].slice(0, 2));
      t.deepEqual(await memory.state(), await twin.state());
      await db.close();
    }
  });
}

const withShell = process.platform === 'win32' ? test.skip : test;

withShell('a write that the disk refuses is taken back in memory too', async (t) => {
  const options = { preset: 'fw-pkm', slots: 1024, adaptKeys: true };
  const { parameters, writes, twin } = await scripted(t, options, 40);
  const limited = ['-c', 'ulimit -f 100; exec "$@"', 'sh', process.execPath, ...parameters];
  const lines = String(spawnSync('sh', limited).stdout)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.deepEqual([...new Set(lines.map(({ outcome }) => outcome))], [true, 'IO_ERROR', 'READ_ONLY']);
  for (const { at, outcome, first } of lines) {
    if (outcome === true) await twin.write(...writes[at]);
    t.is(first, (await twin.read([writes[at][0][0]]))[0]);
  }
});

const COUNTER = { keyDimension: 1, valueDimension: 1, addressing: 'ring', rule: 'add', slots: 1 };

test('a retry applies once, even while the first is in flight, and an id is for one write only', async (t) => {
  const place = await placeMemory(t, SlotMemory, COUNTER);
  const write = (id, value = 1, beta) => place.memory.write([1], [value], { id, beta });
  t.deepEqual(await Promise.all([write(''), write(''), write('\ufeff'), write(), write()]), [
    { applied: true, written: 1 },
    { applied: false, written: 1 },
    { applied: true, written: 2 },
    { applied: true, written: 3 },
    { applied: true, written: 4 },
  ]);
  await place.reopen();
  for (const id of ['', '\ufeff']) t.like(await write(id), { applied: false });
  await refuses(t, write('', 2), 'INVALID_ARGUMENT', /another write/);
  await refuses(t, write('', 1, 0.5), 'INVALID_ARGUMENT', /another write/);
  await refuses(t, write('refused', 1e12, 2), 'LIMIT_EXCEEDED');
  t.like(await write('refused'), { applied: true });
  t.deepEqual([...(await place.memory.read([1]))], [5]);
});

test('the last 4,096 ids are remembered, and no more', async (t) => {
  const place = await placeMemory(t, SlotMemory, COUNTER);
  const applies = async (id) => (await place.memory.write([], [], { id: String(id) })).applied;
  for (let id = 0; id < 4098; id++) await applies(id);
  t.deepEqual([await applies(2), await applies(0)], [false, true]);
  await place.reopen();
  t.deepEqual([await applies(0), await applies(3), await applies(2)], [false, false, true]);
});
