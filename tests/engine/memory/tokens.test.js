import test from 'ava';
import { TokenMemory } from 'nearlist/memory';
import {
  dot,
  flat,
  logSumExp,
  near,
  norm,
  plus,
  rowsOf,
  softmax,
  sum,
  topK,
} from '../../fixtures/algebra.js';
import { atLeast, refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { clusters, Random, times } from '../../fixtures/random.js';
import { kindOf, withRecords } from '../../fixtures/stored-files.js';

const VOCABULARY = 12;
const negatedSquare = (a, b) => -(norm(plus(a, b, -1)) ** 2);

/** Equation 4 of kNN-MT, or with `dot` equations 7 and 8 of CLKNN. */
function oracle({ keys, tokens }, query, { k, temperature }, score = negatedSquare) {
  const scores = keys.map((key) => score(key, query));
  const best = topK(scores, k);
  const [weights, row] = [
    softmax(best.map((at) => scores[at] / temperature)),
    Array(VOCABULARY).fill(0),
  ];
  best.forEach((at, rank) => (row[tokens[at]] += weights[rank]));
  return { row, confidence: sum(best.map((at) => scores[at])) / k };
}

function dense({ tokens, probabilities }) {
  const row = Array(VOCABULARY).fill(0);
  tokens.forEach((token, at) => (row[token] = probabilities[at]));
  return row;
}

function entriesOf(count, dimension, seed = 1) {
  const random = new Random(seed);
  return {
    keys: times(count, () => random.vector(dimension)),
    tokens: times(count, () => random.below(VOCABULARY)),
  };
}

async function filled(t, entries, options) {
  const place = await placeMemory(t, TokenMemory, {
    dimension: entries.keys[0].length,
    ...options,
  });
  await place.memory.add(flat(entries.keys), entries.tokens);
  return place;
}

test('the distribution weighs the k nearest entries by exp(−squared distance / temperature)', async (t) => {
  const [entries, { keys: queries }] = [entriesOf(300, 9), entriesOf(6, 9, 2)];
  const { memory } = await filled(t, entries);
  for (const options of [
    { k: 1, temperature: 1 },
    { k: 16, temperature: 3 },
    { k: 300, temperature: 50 },
  ]) {
    const found = await memory.distribution(flat(queries), options);
    queries.forEach((query, at) => {
      near(t, dense(found[at]), oracle(entries, query, options).row);
      t.deepEqual(
        found[at].probabilities,
        found[at].probabilities.toSorted((a, b) => b - a),
      );
      t.is(new Set(found[at].tokens).size, found[at].tokens.length);
    });
  }
});

test('a query at any distance gets probabilities that sum to 1, and finite logarithms', async (t) => {
  const { memory } = await filled(t, { keys: [[0], [1], [3]], tokens: [0, 1, 2] });
  for (const [query, temperature] of [
    [1e3, 1e-300],
    [-1e12, 1],
    [1e-20, 1e300],
  ])
    near(t, [sum((await memory.distribution([query], { temperature }))[0].probabilities)], [1]);
  const logs = await memory.interpolate([-1000], [-Infinity, -Infinity, -Infinity, 0], {
    temperature: 1,
    lambda: 1,
    log: true,
  });
  near(t, logs.slice(0, 3), [0, -2001, -6009], 1e-4);
  t.is(logs[3], -Infinity);
});

test('interpolation mixes probabilities or their logarithms, for any λ', async (t) => {
  const [entries, { keys: queries }, random] = [
    entriesOf(200, 5),
    entriesOf(4, 5, 2),
    new Random(3),
  ];
  const { memory } = await filled(t, entries);
  const model = queries.map(() => softmax([...random.vector(VOCABULARY)]));
  for (const lambda of [0, 0.3, 1]) {
    const options = { k: 7, temperature: 2, lambda };
    const due = flat(
      queries.map((query, at) =>
        plus(
          model[at].map((value) => value * (1 - lambda)),
          oracle(entries, query, options).row,
          lambda,
        ),
      ),
    );
    near(t, await memory.interpolate(queries, model, options), due);
    near(
      t,
      (
        await memory.interpolate(flat(queries), flat(model).map(Math.log), {
          ...options,
          log: true,
        })
      ).map(Math.exp),
      due,
    );
  }
});

test('with no entries to find, the model is left as it is', async (t) => {
  const memory = await newMemory(t, TokenMemory, { dimension: 2 });
  t.deepEqual(await memory.distribution([1, 2]), [{ tokens: [], probabilities: [], lambda: 0 }]);
  t.deepEqual([...(await memory.interpolate([1, 2], [0.25, 0.75], { lambda: 1 }))], [0.25, 0.75]);
  t.deepEqual([await memory.distribution([]), (await memory.interpolate([], [])).length], [[], 0]);
});

test('entries are removed and chosen by sentence or domain, and none collide after reopening', async (t) => {
  const place = await placeMemory(t, TokenMemory, { dimension: 1 });
  await place.memory.add([1, 2], [1, 2], { tags: ['law', 'sentence 1'] });
  await place.memory.add([3, 4, 5], BigInt64Array.of(3n, 4n, 4n), {
    tags: [['law', 'sentence 2'], ['__proto__'], ['__proto__']],
  });
  const tokensOf = async (tags) =>
    (await place.memory.distribution([0], { tags }))[0].tokens.toSorted();
  t.deepEqual(
    [await tokensOf('law'), await tokensOf(['sentence 1', '__proto__']), await tokensOf('none')],
    [[1, 2, 3], [1, 2, 4], []],
  );
  t.is(await place.memory.remove({ tags: 'sentence 1' }), 2);
  await (await place.reopen()).add([6, 7, 8], [4, 4, 4]);
  t.deepEqual(
    [await place.memory.count(), await place.memory.count({ tags: 'law' }), await tokensOf()],
    [6, 1, [3, 4]],
  );
  t.like((await place.memory.scan().next()).value, {
    tags: [['law', 'sentence 2'], ['__proto__'], ['__proto__'], [], [], []],
  });
});

test('a stream of unknown length is stored, and wide keys take a fraction of their size in memory', async (t) => {
  const [draw, memory] = [
    clusters(1, 192, { count: VOCABULARY }),
    await newMemory(t, TokenMemory, { dimension: 192 }),
  ];
  const entries = { keys: times(4000, draw), tokens: times(4000, (at) => at % VOCABULARY) };
  async function* batches() {
    for (let first = 0; first < 4000; first += 1000)
      yield {
        keys: entries.keys.slice(first, first + 1000),
        tokens: entries.tokens.slice(first, first + 1000),
      };
  }
  const seen = [];
  t.deepEqual(await memory.load(batches(), { onProgress: ({ rows }) => seen.push(rows) }), {
    count: 4000,
  });
  t.deepEqual(seen, [1000, 2000, 3000, 4000]);
  await memory.optimize();
  const { keys, memoryBytes } = await memory.stats();
  t.like(keys.index, { rerank: 'none', codeBytes: 96 });
  t.true(memoryBytes < (4000 * 192 * 4) / 3, `${memoryBytes}`);
  const found = await memory.distribution(entries.keys.slice(0, 100), { k: 1 });
  t.deepEqual(
    found.map(({ tokens }) => tokens[0]),
    entries.tokens.slice(0, 100),
  );
  const options = { k: 5, temperature: 10 };
  const query = draw();
  near(
    t,
    dense((await memory.distribution(query, { ...options, exact: true }))[0]),
    oracle(entries, query, options).row,
    1e-4,
  );
});

/** The token shows in two coordinates, which others with more spread drown. */
function drowned(count, seed) {
  const random = new Random(seed);
  const tokens = times(count, () => random.below(VOCABULARY));
  const signal = (token) =>
    [Math.cos, Math.sin].map(
      (part) => part((2 * Math.PI * token) / VOCABULARY) + 0.05 * random.normal(),
    );
  return {
    tokens,
    keys: tokens.map((token) =>
      Float32Array.of(...signal(token), ...random.vector(10).map((value) => 5 + value)),
    ),
  };
}

test('tuning finds the mixture under which held-out tokens are likeliest, and keeps it', async (t) => {
  const [entries, held] = [drowned(400, 1), drowned(80, 2)];
  const place = await filled(t, entries);
  const model = held.tokens.map((_, at) => (at % 3 === 0 ? 0.6 : 0.02));
  const perplexity = (mixing) =>
    Math.exp(
      -sum(
        held.keys.map((key, at) =>
          Math.log(
            (1 - mixing.lambda) * model[at] +
              mixing.lambda * oracle(entries, key, mixing).row[held.tokens[at]],
          ),
        ),
      ) / 80,
    );
  const {
    modelPerplexity,
    perplexity: claimed,
    ...best
  } = await place.memory.tune(held.keys, held.tokens, model);
  near(t, [modelPerplexity, claimed], [perplexity({ ...best, lambda: 0 }), perplexity(best)]);
  for (const other of [
    { lambda: best.lambda + 0.03 },
    { lambda: best.lambda - 0.03 },
    { temperature: best.temperature / 2 },
    { k: best.k / 2 },
  ])
    t.true(perplexity({ ...best, ...other }) > claimed, JSON.stringify([best, other]));
  const rows = held.tokens.map((token, at) =>
    Array(VOCABULARY).fill(-9).with(token, Math.log(model[at])),
  );
  t.like(
    await place.memory.tune(held.keys, held.tokens, rows, { log: true, ks: [1], keep: false }),
    { k: 1 },
  );
  t.deepEqual((await (await place.reopen()).stats()).defaults, best);
  near(
    t,
    dense((await place.memory.distribution(held.keys[0]))[0]),
    oracle(entries, held.keys[0], best).row,
  );
});

test('the adapter finds the right token far more often, by inner product and with a scaled λ', async (t) => {
  const [entries, held] = [drowned(900, 1), drowned(200, 2)];
  const place = await filled(t, entries);
  const accuracy = async (options) =>
    sum(
      (await place.memory.distribution(held.keys, options)).map(
        ({ tokens }, at) => tokens[0] === held.tokens[at],
      ),
    ) / 200;
  const stages = new Set();
  const recipe = {
    steps: 250,
    dimension: 8,
    negatives: 6,
    centres: 8,
    temperature: 0.1,
    rate: 0.01,
  };
  const { lossBefore, lossAfter } = await place.memory.trainAdapter({
    ...recipe,
    onProgress: ({ stage }) => stages.add(stage),
  });
  t.true(lossAfter < lossBefore / 2 && stages.has('encode'), `${lossBefore} ${lossAfter}`);
  atLeast(t, await accuracy(), (await accuracy({ adapter: false })) + 0.4, 'accuracy');

  await place.memory.add(held.keys.slice(0, 50), held.tokens.slice(0, 50), { tags: 'late' });
  await place.memory.add(held.keys.slice(50, 60), held.tokens.slice(50, 60));
  await (await place.reopen()).remove({ tags: 'late' });
  const adapt = async (keys) => rowsOf(await place.memory.adapt(keys), 8);
  const adapted = {
    keys: await adapt([...entries.keys, ...held.keys.slice(50, 60)]),
    tokens: [...entries.tokens, ...held.tokens.slice(50, 60)],
  };
  near(t, adapted.keys.map(norm), Array(910).fill(1));
  const options = { k: 200, temperature: 0.2, lambda: 0.8 };
  for (const query of held.keys.slice(45, 55)) {
    const { row, confidence } = oracle(adapted, (await adapt(query))[0], options, dot);
    const [found] = await place.memory.distribution(query, options);
    near(t, [...dense(found), found.lambda], [...row, 0.8 * confidence], 1e-4);
    const uniform = Array(VOCABULARY).fill(1 / VOCABULARY);
    near(
      t,
      await place.memory.interpolate(query, uniform, options),
      plus(uniform, plus(row, uniform, -1), 0.8 * confidence),
      1e-4,
    );
    t.is(
      (await place.memory.distribution(query, { ...options, confidence: false }))[0].lambda,
      0.8,
    );
  }
  await place.memory.removeAdapter();
  await refuses(
    t,
    place.memory.distribution(held.keys, { adapter: true }),
    'INVALID_ARGUMENT',
    /no adapter/,
  );
});

test('a change that a crash cut short between the keys and their adapted copy is completed on opening', async (t) => {
  const place = await filled(t, drowned(100, 1));
  await place.memory.add(drowned(5, 2).keys, [7, 7, 7, 7, 7], { tags: 'old' });
  await place.memory.trainAdapter({ steps: 1 });
  const ofAdapted = (entries) => {
    const [space] = entries.find(
      ([key, value]) => kindOf(key) === 'N' && value.includes('adapted'),
    );
    return entries.filter(([key]) => key.readUInt32BE() === space.readUInt32BE());
  };
  for (const [change, count] of [
    [(memory) => memory.add(drowned(1, 3).keys, [99]), 106],
    [(memory) => memory.remove({ tags: 'old' }), 101],
  ]) {
    await place.db.close();
    const before = await withRecords(place.folder, (_, entries) => ofAdapted(entries));
    await change(await place.reopen());
    await place.db.close();
    await withRecords(place.folder, async (level, entries) => {
      for (const [key] of ofAdapted(entries)) await level.del(key);
      for (const [key, value] of before) await level.put(key, value);
    });
    t.like(await (await place.reopen()).stats(), { entries: count, adapted: { rows: count } });
    t.deepEqual((await place.memory.distribution(drowned(1, 3).keys, { k: 1 }))[0].tokens, [99]);
  }
});

test('training that is aborted, or whose listener throws, leaves the memory as it was', async (t) => {
  const { memory } = await filled(t, drowned(100, 1));
  await refuses(t, memory.trainAdapter({ steps: 1e7, signal: AbortSignal.timeout(30) }), 'ABORTED');
  const onProgress = ({ stage }) => {
    if (stage === 'encode') throw new RangeError('mine');
  };
  await t.throwsAsync(memory.trainAdapter({ steps: 1, onProgress }), { instanceOf: RangeError });
  t.like(await memory.stats(), { entries: 100, adapted: null });
});

test('bad input is refused by name, and changes nothing', async (t) => {
  const memory = await newMemory(t, TokenMemory, { dimension: 2 });
  await refuses(t, memory.trainAdapter(), 'INVALID_ARGUMENT', /two tokens/);
  await refuses(t, memory.tune([1, 2], [0], [0.5]), 'INVALID_ARGUMENT', /no entries/);
  await memory.add([1, 2], [5]);
  for (const [call, code, message] of [
    [() => memory.add([1, 2, 3], [1]), 'DIMENSION_MISMATCH', /memory "m"/],
    [() => memory.add([1, 2, 3, 4], [1]), 'DIMENSION_MISMATCH', /2 keys, but 1 tokens/],
    [() => memory.add([1, 2, 3, NaN], [1, 2]), 'INVALID_VECTOR', /row 1 of keys/],
    [() => memory.add([1, 1e20], [1]), 'LIMIT_EXCEEDED', /1e\+12/],
    [() => memory.add([1, 2], [-1]), 'INVALID_ARGUMENT', /tokens\[0\]/],
    [() => memory.add([1, 2], [1.5]), 'INVALID_ARGUMENT', /tokens\[0\]/],
    [() => memory.add([1, 2], [2 ** 21]), 'LIMIT_EXCEEDED', /2097151/],
    [() => memory.add([1, 2], [1], { tags: [7] }), 'INVALID_ARGUMENT', /tags/],
    [() => memory.add([1, 2], [1], { tag: 'a' }), 'INVALID_ARGUMENT', /"tag" is unknown/],
    [() => memory.load([null]), 'INVALID_ARGUMENT', /batch/],
    [() => memory.remove({}), 'INVALID_ARGUMENT', /tags/],
    [() => memory.distribution([1, 2], { temperature: 0 }), 'INVALID_ARGUMENT', /temperature/],
    [() => memory.distribution([1, 2], { k: 0 }), 'INVALID_ARGUMENT', /k must/],
    [() => memory.interpolate([1, 2], [0.5, 0.5]), 'INVALID_ARGUMENT', /token 5.*only 2/],
    [
      () => memory.interpolate([1, 2], Array(6).fill(0.1), { lambda: 2 }),
      'INVALID_ARGUMENT',
      /lambda/,
    ],
    [() => memory.interpolate([1, 2], Array(6).fill(-1)), 'INVALID_ARGUMENT', /log: true/],
    [
      () => memory.interpolate([1, 2], Array(6).fill(3), { log: true }),
      'INVALID_ARGUMENT',
      /log-softmax/,
    ],
    [
      () => memory.interpolate([1, 2, 3, 4], Array(7).fill(0)),
      'INVALID_ARGUMENT',
      /a row for each/,
    ],
    [() => memory.trainAdapter(), 'INVALID_ARGUMENT', /two tokens/],
    [() => memory.trainAdapter({ dimension: 3 }), 'LIMIT_EXCEEDED', /dimension/],
  ])
    await refuses(t, call(), code, message);
  t.is(await memory.count(), 1);
  t.is(
    logSumExp([
      ...(await memory.interpolate([1, 2], Array(6).fill(-Infinity).with(5, 0), { log: true })),
    ]),
    0,
  );
});

test("rows of the model's that are not one for each query are refused, even if their values divide", async (t) => {
  const memory = await newMemory(t, TokenMemory, { dimension: 1 });
  await memory.add([0, 1], [0, 1]);
  const oneRow = [[0.25, 0.25, 0.25, 0.25]];
  await refuses(
    t,
    memory.interpolate([0, 1], oneRow),
    'DIMENSION_MISMATCH',
    /2 queries, but 1 rows/,
  );
  await refuses(t, memory.tune([0, 1], [0, 1], oneRow), 'DIMENSION_MISMATCH');
});
