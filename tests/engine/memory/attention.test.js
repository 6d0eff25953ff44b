// What an attention memory stores, and what it refuses.
import test from 'ava';
import { AttentionMemory } from 'nearlist/memory';
import { flat } from '../../fixtures/algebra.js';
import { attention, holding, isRead, range } from '../../fixtures/attention.js';
import { refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';

const vectorsOf =
  (random) =>
  (count, dimension = 4) =>
    times(count, () => random.vector(dimension));

test('appends, truncations, new lists and reopenings leave the rows of a plain array', async (t) => {
  const random = new Random(1);
  const [vectors, rows] = [vectorsOf(random), { keys: [], values: [] }];
  // Wide values, so that one append is stored as several runs.
  const place = await placeMemory(t, AttentionMemory, {
    keyDimension: 4,
    valueDimension: 700,
    blockSize: 8,
  });
  const append = async (count) => {
    const [keys, values] = [vectors(count), vectors(count, 700)];
    t.deepEqual(await place.memory.append(keys, flat(values)), { first: rows.keys.length, count });
    rows.keys.push(...keys);
    rows.values.push(...values);
  };
  const truncate = async () => {
    rows.keys.length = rows.values.length = 1 + random.below(rows.keys.length);
    await place.memory.truncate(rows.keys.length);
  };
  await append(200);
  await place.memory.optimize({ lists: 5 });
  const changes = [
    () => append(1),
    () => append(120),
    truncate,
    () => place.reopen(),
    () => place.memory.optimize(),
  ];
  for (let round = 0; round < 30; round++) {
    await random.pick(changes)();
    const [{ memory }, [query], count] = [place, vectors(1), rows.keys.length];
    t.is(await memory.count(), count);
    const due = attention(rows, query);
    for (const select of ['all', { lists: 1000 }, { blocks: 1000, by: 'bound' }])
      isRead(t, (await memory.attend([query], { select }))[0], due);
    const picked = [count - 1, 0, random.below(count)];
    t.deepEqual(await memory.get(picked), {
      keys: flat(picked.map((row) => rows.keys[row])),
      values: flat(picked.map((row) => rows.values[row])),
    });
  }
  await place.memory.truncate(0);
  t.is(await (await place.reopen()).count(), 0);
});

test('an empty memory answers with zeros of no weight', async (t) => {
  const memory = await newMemory(t, AttentionMemory, { keyDimension: 2, valueDimension: 3 });
  await memory.optimize();
  for (const select of ['all', { blocks: 2 }, { votes: {} }])
    t.deepEqual(await memory.attend([1, 2], { select, recent: 4, skip: 0.5 }), [
      { output: new Float32Array(3), logSumExp: -Infinity, missedMassBound: 0 },
    ]);
  t.deepEqual([await memory.attend([]), await memory.append([], [])], [[], { first: 0, count: 0 }]);
});

test('a large batch gives what its queries do alone, and sees the appends before it', async (t) => {
  const vectors = vectorsOf(new Random(2));
  const [rows, queries] = [{ keys: vectors(3000), values: vectors(3000) }, vectors(400)];
  const memory = await holding(t, { keys: rows.keys.slice(0, 1), values: rows.values.slice(0, 1) });
  void memory.append(rows.keys.slice(1), rows.values.slice(1));
  const results = await memory.attend(queries, { upTo: times(400, (at) => 3000 - at) });
  for (const at of [0, 191, 192, 399])
    isRead(t, results[at], attention(rows, queries[at], range(0, 3000 - at)));
});

test('the largest values that are allowed give the value of the best key', async (t) => {
  const keys = [
    [1e12, 1e12],
    [-1e12, 1e12],
    [1e12, 0.5e12],
  ];
  const memory = await holding(t, { keys, values: [[1e12], [2], [3]] }, { blockSize: 1 });
  await memory.optimize({ lists: 2 });
  for (const method of [
    {},
    { skip: 0.5 },
    { select: { blocks: 1 } },
    { select: { lists: 2 }, tail: 'dipole' },
  ]) {
    const results = await memory.attend(
      [
        [1e12, 1e12],
        [-1e12, 0],
      ],
      { ...method, scale: 1e6 },
    );
    t.deepEqual(
      results.map(({ output }) => output[0]),
      [Math.fround(1e12), 2],
    );
  }
});

test('options that make no sense together are refused by name, and bad rows change nothing', async (t) => {
  const vectors = vectorsOf(new Random(3));
  const [rows, query] = [{ keys: vectors(40), values: vectors(40) }, vectors(1)];
  const [memory, sparse, routed] = [
    await holding(t, rows),
    await holding(t, rows, { sparse: { keepTop: 2 } }),
    await holding(t, { ...rows, routing: rows.keys }),
  ];
  for (const [own, options, message] of [
    [memory, { tail: 'dipole' }, /tail.*select: \{ lists \}/],
    [memory, { tail: 'monopole', select: { blocks: 1 } }, /tail.*lists/],
    [memory, { select: { blocks: 1, lists: 1 } }, /one of blocks, lists and votes/],
    [memory, { select: { blocks: 1, by: 'router' } }, /select\.by/],
    [memory, { select: { lists: 1 } }, /optimize/],
    [memory, { gate: [true] }, /gate.*prefix or recent/],
    [memory, { skip: 1.5 }, /skip/],
    [memory, { scale: NaN }, /scale/],
    [memory, { upTo: 41 }, /only 40 rows/],
    [memory, { routing: query }, /routingDimension/],
    [memory, { window: 2 }, /window/],
    [sparse, { select: { blocks: 1 } }, /select.*sparse/],
    [routed, { select: { votes: {} } }, /need routing/],
  ])
    await refuses(t, own.attend(query, options), 'INVALID_ARGUMENT', message);
  for (const select of ['all', { votes: {} }])
    t.throws(() => memory.stream({ select }), {
      code: 'INVALID_ARGUMENT',
      message: /stream.*select/,
    });
  await memory.optimize();
  await refuses(
    t,
    memory.attend(query, { select: { lists: 1, by: 'router' } }),
    'INVALID_ARGUMENT',
    /router/,
  );
  await refuses(t, sparse.optimize(), 'INVALID_ARGUMENT', /sparse/);
  await refuses(t, memory.attend(query, { signal: AbortSignal.abort() }), 'ABORTED');
  await refuses(t, memory.get([40]), 'INVALID_ARGUMENT', /40 rows/);
  await refuses(t, memory.append(vectors(2), query), 'DIMENSION_MISMATCH', /2 keys/);
  await refuses(t, memory.attend(query, { gate: [], recent: 1 }), 'DIMENSION_MISMATCH', /gates/);
  await refuses(t, memory.append(vectors(1, 3), query), 'DIMENSION_MISMATCH');
  await refuses(t, memory.append(query, [[1, 2, 3, NaN]]), 'INVALID_VECTOR');
  await refuses(t, routed.append(query, query), 'INVALID_ARGUMENT', /need routing/);
  t.deepEqual([await memory.count(), await routed.count()], [40, 40]);
});
