import test from 'ava';
import { SlotMemory } from 'nearlist/memory';
import {
  dot,
  flat,
  mix,
  near,
  norm,
  plus,
  rowsOf,
  scaled,
  sum,
  topK,
} from '../../fixtures/algebra.js';
import { openDatabase } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';
import {
  adaptedKeys,
  afterChunk,
  attention,
  distanceScores,
  dpfp,
  projectedScores,
  routed,
  RULES,
  sparseSoftmax,
  zeros,
} from '../../fixtures/slot-oracle.js';

const SHAPE = { keyDimension: 10, valueDimension: 3 };

function drawn(count, seed = 1) {
  const random = new Random(seed);
  const rows = (length, width) => times(length, () => [...random.vector(width)]);
  const shares = (factor) => times(count, () => Math.fround(factor * random.uniform()));
  const gates = { beta: shares(1), decay: shares(1), logDecay: shares(-5) };
  return {
    keys: rows(count, 10),
    values: rows(count, 3),
    queries: rows(4, 10),
    rows,
    ...gates,
    gatesOf: (at) => ({
      beta: gates.beta[at],
      decay: gates.decay[at],
      logDecay: gates.logDecay[at],
    }),
  };
}

const presetOf = (t, preset, options) => newMemory(t, SlotMemory, { ...SHAPE, preset, ...options });
const weightsOf = async (memory) => [...(await memory.state()).weights];

for (const normalization of ['l2', 'sum', 'none']) {
  test(`linear-attention weighs each value by the product of the features, under ${normalization}`, async (t) => {
    const [memory, { keys, values, queries }] = [
      await presetOf(t, 'linear-attention', { order: 3, normalization }),
      drawn(40),
    ];
    keys[0].fill(0);
    queries[0].fill(0);
    await memory.write(keys, values);
    const features = (key) => dpfp(key, 3, normalization);
    near(
      t,
      await memory.read(queries),
      queries.flatMap((query) =>
        mix(
          keys.map((key) => dot(features(key), features(query))),
          values,
        ),
      ),
    );
  });
}

test('fast-weights follows the delta rule of Schlag et al., so a key gives its latest value', async (t) => {
  const [memory, { keys, values, queries, beta }] = [await presetOf(t, 'fast-weights'), drawn(300)];
  await memory.write(keys, values, { beta });
  // Their equations 20 to 25, with a row of the matrix for each coordinate of a value.
  let matrix = zeros(3, 20);
  keys.forEach((key, at) => {
    const features = dpfp(key, 1, 'l2');
    matrix = matrix.map((row, own) =>
      plus(row, features, beta[at] * (values[at][own] - dot(row, features))),
    );
  });
  near(
    t,
    await memory.read(queries),
    queries.flatMap((query) => matrix.map((row) => dot(row, dpfp(query, 1, 'l2')))),
  );
  await memory.write([keys[0], keys[0]], values.slice(5, 7));
  near(t, await memory.read(keys[0]), values[6]);
});

for (const [options, slots, k] of [
  [{}, 4096, 64],
  [{ slots: 25, k: 25 }, 25, 25],
]) {
  test(`sparse-delta applies the gated delta rule to the best ${k} of ${slots} slots, and leaves the rest`, async (t) => {
    const { keys, values, queries, beta, decay, rows, gatesOf } = drawn(8);
    const initialValues = rows(slots, 3);
    const memory = await presetOf(t, 'sparse-delta', { ...options, initialValues });
    await memory.write(keys, values, { beta, decay });
    const weights = await weightsOf(memory);
    const address = (key, count = k) => sparseSoftmax(projectedScores(weights, key), count);
    const due = keys.reduce(
      (own, key, at) => RULES.delta(own, address(key), values[at], gatesOf(at)),
      initialValues,
    );
    const found = rowsOf((await memory.state()).values, 3);
    near(t, found.flat(), due.flat(), 1e-6);
    t.true(due.every((row, at) => row !== initialValues[at] || String(row) === String(found[at])));
    for (const count of [undefined, 7])
      near(
        t,
        await memory.read(queries, { k: count }),
        queries.flatMap((query) => mix(address(query, count), due)),
      );
  });
}

function zScored(value) {
  const centred = value.map((own) => own - sum(value) / value.length);
  return scaled(centred, Math.sqrt(value.length) / norm(centred) || 0).map((own) => own || 0);
}

for (const [count, options] of [
  [530, { slots: 36 }],
  [300, { slots: 36, chunk: 7, k: 3, standardize: true }],
  [20, { slots: 16, chunk: 8, k: 3, adaptKeys: true }],
]) {
  test(`fw-pkm takes a gradient step for each chunk, with ${JSON.stringify(options)}`, async (t) => {
    const [place, { keys, values, queries, beta }] = [
      await placeMemory(t, SlotMemory, { ...SHAPE, preset: 'fw-pkm', ...options }),
      drawn(count),
    ];
    const { slots, chunk = 512, k = 8, standardize, adaptKeys } = options;
    values[1].fill(2);
    const first = await weightsOf(place.memory);
    await place.memory.write(keys, values, { beta });
    let [rows, weights] = [zeros(slots, 3), first];
    const address = (key) => sparseSoftmax(distanceScores(weights, key), k);
    for (let start = 0; start < count; start += chunk) {
      const [own, targets, gates] = [keys, values, beta].map((all) =>
        all.slice(start, start + chunk),
      );
      rows = afterChunk(
        rows,
        own.map(address),
        standardize ? targets.map(zScored) : targets,
        gates,
      );
      if (adaptKeys) weights = adaptedKeys(weights, own, k);
    }
    const memory = await place.reopen();
    near(t, plus(await weightsOf(memory), first, -1), plus(weights, first, -1), 1e-4);
    near(t, (await memory.state()).values, rows.flat());
    near(
      t,
      await memory.read(queries),
      queries.flatMap((query) => mix(address(query), rows)),
    );
  });
}

test('sub-keys start at the centres of a sample, at given weights, or where a seed puts them', async (t) => {
  const options = { keyDimension: 2, slots: 4 };
  const weightsWith = async (own) => weightsOf(await presetOf(t, 'fw-pkm', { ...options, ...own }));
  const centres = await weightsWith({ sampleKeys: [0, 50, 2, 70, 10, 52, 12, 72] });
  near(
    t,
    centres.toSorted((a, b) => a - b),
    [1, 11, 51, 71],
    1e-3,
  );
  t.true(Math.max(...centres.slice(0, 2)) < 20);
  near(t, await weightsWith({ sampleKeys: [1, 2, 1, 2] }), [1, 1, 2, 2], 0.01);
  t.deepEqual(await weightsWith({ weights: [4, 3, 2, 1] }), [4, 3, 2, 1]);
  t.deepEqual(await weightsWith({ seed: 7 }), await weightsWith({ seed: 7 }));
  t.notDeepEqual(await weightsWith({ seed: 7 }), await weightsWith({}));
});

for (const isGiven of [false, true]) {
  test(`raven decays and fills the slots that ${isGiven ? "the model's logits pick" : 'its router picks'}, and attends to all`, async (t) => {
    const [divisor, { keys, values, queries, logDecay, rows, gatesOf }] = [
      isGiven ? 4 : 1,
      drawn(12),
    ];
    const memory = await presetOf(t, 'raven', isGiven ? { divisor } : {});
    const router = rowsOf(await weightsOf(memory), 10);
    const logits = isGiven ? rows(12, 256) : keys.map((key) => router.map((row) => dot(row, key)));
    await memory.write(keys, values, { logDecay, logits: isGiven ? logits : undefined });
    const [dueKeys, dueValues] = [keys, values].map((inputs) =>
      inputs.reduce(
        (own, input, at) => RULES.blend(own, routed(logits[at], 32, divisor), input, gatesOf(at)),
        zeros(256, inputs[0].length),
      ),
    );
    const state = await memory.state();
    near(t, state.keys, dueKeys.flat());
    near(t, state.values, dueValues.flat());
    near(
      t,
      await memory.read(queries),
      queries.flatMap((query) => attention(query, dueKeys, dueValues, 1)),
    );
    const filled = [dueKeys, dueValues].map((own) => own.filter((row) => norm(row) > 0));
    t.true(filled[0].length < 256);
    near(
      t,
      await memory.read(queries, { scale: 1000, maskEmpty: true }),
      queries.flatMap((query) => attention(query, ...filled, 1000)),
      1e-4,
    );
  });
}

for (const [preset, isGiven] of [
  ['mosa', false],
  ['mosa', true],
  ['sliding-window', false],
]) {
  const kept =
    preset === 'mosa'
      ? `64 best pairs by ${isGiven ? 'their logits' : 'its router'}`
      : 'last 256 pairs';
  test(`${preset} attends to the ${kept} at every point, across reopening`, async (t) => {
    const place = await placeMemory(t, SlotMemory, { ...SHAPE, preset });
    const [{ keys, values, queries, logDecay }, router] = [
      drawn(700),
      await weightsOf(place.memory),
    ];
    const scores = isGiven
      ? logDecay
      : keys.map((key, at) => (preset === 'mosa' ? dot(key, router) : at));
    t.deepEqual(await place.memory.read(queries), new Float32Array(12));
    let start = 0;
    for (const end of [1, 40, 41, 350, 360, 700]) {
      const logits = isGiven ? scores.slice(start, end) : undefined;
      await place.memory.write(keys.slice(start, end), values.slice(start, end), { logits });
      if ((start = end) === 350) await place.reopen();
      const best = topK(scores.slice(0, end), preset === 'mosa' ? 64 : 256);
      const held = [keys, values].map((all) => best.map((at) => all[at]));
      near(
        t,
        await place.memory.read(queries),
        queries.flatMap((query) => attention(query, ...held, 10 ** -0.5)),
      );
    }
  });
}

test('keep-best turns away a score that only ties, and forgets the scores of a refused write', async (t) => {
  const memory = await presetOf(t, 'mosa', {
    keyDimension: 1,
    valueDimension: 1,
    slots: 1,
    rule: 'add',
  });
  await memory.write([1, 1, 1], [1, 2, 4], { logits: [-0, 0, -1] });
  await refuses(t, memory.write([1], [1e12], { logits: [9], beta: 2 }), 'LIMIT_EXCEEDED');
  await memory.write([1], [8], { logits: [1] });
  t.deepEqual([...(await memory.read([1]))], [9]);
});

const SLOTS = 16;
const oneHot = (slot) => times(SLOTS, (at) => Number(at === slot));

/** The options of each addressing, and from its weights a function that gives a key's weight for every slot. */
const ADDRESSINGS = [
  [{ addressing: 'features' }, () => (key) => dpfp(key, 1, 'l2')],
  [
    { addressing: 'product-keys', slots: SLOTS, k: 5 },
    (weights) => (key) => sparseSoftmax(projectedScores(weights, key), 5),
  ],
  [
    { addressing: 'product-keys', slots: SLOTS, k: 3, scoring: 'distance' },
    (weights) => (key) => sparseSoftmax(distanceScores(weights, key), 3),
  ],
  [
    { addressing: 'router', slots: SLOTS, k: 3, divisor: 2 },
    (weights) => (key) =>
      routed(
        rowsOf(weights, 10).map((row) => dot(row, key)),
        3,
        2,
      ),
  ],
  [{ addressing: 'ring', slots: SLOTS }, () => (_, at) => oneHot(at % SLOTS)],
  [
    { addressing: 'keep-best', slots: SLOTS },
    (weights) => {
      const scores = Array(SLOTS).fill(-1e300);
      return (key) => {
        const weakest = scores.indexOf(Math.min(...scores));
        if (dot(key, weights) <= scores[weakest]) return oneHot(-1);
        scores[weakest] = dot(key, weights);
        return oneHot(weakest);
      };
    },
  ],
];

for (const [options, addresserOf] of ADDRESSINGS) {
  const { addressing, scoring } = options;
  test(`${addressing}${scoring ? ' by distance' : ''} follows each rule under each reader, or refuses the combination`, async (t) => {
    const [db, { keys, values, queries, beta, decay, logDecay, gatesOf }] = [
      await openDatabase(t),
      drawn(40),
    ];
    for (const rule of Object.keys(RULES))
      for (const reader of ['weighted', 'softmax']) {
        const creation = SlotMemory.create(db, rule + reader, {
          ...SHAPE,
          ...options,
          rule,
          reader,
        });
        const isBlind = reader === 'weighted' && ['ring', 'keep-best'].includes(addressing);
        if (isBlind || (addressing === 'features' && rule === 'overwrite')) {
          await refuses(t, creation, 'INVALID_ARGUMENT', new RegExp(addressing));
          continue;
        }
        const memory = await creation;
        await memory.write(
          keys,
          values,
          { blend: { logDecay }, overwrite: {} }[rule] ?? { beta, decay },
        );
        const [address, { slots }] = [addresserOf(await weightsOf(memory)), await memory.stats()];
        const due = keys.reduce(
          (rows, key, at) =>
            RULES[rule](rows, address(key, at), [...key, ...values[at]], gatesOf(at)),
          zeros(slots, 13),
        );
        const [dueKeys, dueValues] = [
          due.map((row) => row.slice(0, 10)),
          due.map((row) => row.slice(10)),
        ];
        near(t, (await memory.state()).values, dueValues.flat());
        near(
          t,
          await memory.read(queries, reader === 'softmax' ? { scale: 0.5, maskEmpty: false } : {}),
          queries.flatMap((query) =>
            reader === 'softmax'
              ? attention(query, dueKeys, dueValues, 0.5)
              : mix(address(query), dueValues),
          ),
        );
      }
  });
}

test('writes apply in the order of their calls, however they are cut', async (t) => {
  const [whole, cut] = [
    await presetOf(t, 'sparse-delta', { slots: 64 }),
    await presetOf(t, 'sparse-delta', { slots: 64 }),
  ];
  const { keys, values } = drawn(30);
  await whole.write(keys, values);
  const writes = keys.map((key, at) => cut.write(key, values[at]));
  t.deepEqual(await cut.state(), await whole.state());
  t.deepEqual((await Promise.all(writes)).at(-1), { applied: true, written: 30 });
  t.deepEqual(await cut.stats(), { slots: 64, written: 30, memoryBytes: 4 * (64 * 3 + 16 * 10) });
});

test('every preset gives finite answers for the largest, the smallest and zero inputs', async (t) => {
  const [db, { keys, values }] = [await openDatabase(t), drawn(4)];
  const extremes = (rows) =>
    [1e11, 1e-42, 0].flatMap((size) => rows.map((row) => scaled(row, size)));
  for (const preset of [
    'fast-weights',
    'linear-attention',
    'sparse-delta',
    'fw-pkm',
    'raven',
    'mosa',
    'sliding-window',
  ]) {
    const memory = await SlotMemory.create(db, preset, {
      ...SHAPE,
      preset,
      adaptKeys: preset === 'fw-pkm' || undefined,
    });
    await memory.write(extremes(keys), extremes(values));
    const found = await memory.read(extremes(keys));
    t.true(found.every(Number.isFinite) && norm(found) > 0, preset);
  }
});

test('bad options make no memory', async (t) => {
  const db = await openDatabase(t);
  for (const [options, message, code = 'INVALID_ARGUMENT'] of [
    [{ preset: 'titans' }, /preset/],
    [{ preset: 'raven', addressing: 'ring' }, /this preset/],
    [{ slots: 8 }, /slots does not go/],
    [{ preset: 'raven', slots: null }, /slots/],
    [{ preset: 'sparse-delta', slots: 15 }, /square/],
    [{ preset: 'sparse-delta', adaptKeys: true }, /"distance"/],
    [{ preset: 'fw-pkm', keyDimension: 9 }, /even/],
    [{ preset: 'fw-pkm', rule: 'add' }, /chunk/],
    [{ preset: 'fw-pkm', sampleKeys: Array(10).fill(1) }, /128 keys/],
    [{ preset: 'mosa', seed: 1, weights: Array(10).fill(1) }, /only one/],
    [{ preset: 'raven', initialValues: [] }, /"weighted"/],
    [{ preset: 'raven', divisor: 0 }, /divisor/],
    [{ preset: 'raven', weights: Array(10).fill(1) }, /must have 256/, 'DIMENSION_MISMATCH'],
    [{ preset: 'raven', k: 257 }, /k is 257/, 'LIMIT_EXCEEDED'],
    [{ order: 20 }, /order/, 'LIMIT_EXCEEDED'],
    [{ preset: 'mosa', slots: 2 ** 24, valueDimension: 16_384 }, /fewer slots/, 'LIMIT_EXCEEDED'],
  ])
    await refuses(t, SlotMemory.create(db, 'm', { ...SHAPE, ...options }), code, message);
  t.deepEqual(await SlotMemory.list(db), []);
});

test('bad calls are refused, and change nothing', async (t) => {
  const { keys, values } = drawn(2);
  const [fast, chunked, raven, wide] = [
    await presetOf(t, 'fast-weights', { normalization: 'none' }),
    await presetOf(t, 'fw-pkm', { slots: 16 }),
    await presetOf(t, 'raven', { slots: 4 }),
    await presetOf(t, 'sliding-window', { keyDimension: 1, valueDimension: 16_384, slots: 4096 }),
  ];
  await fast.write(keys, values);
  const states = () =>
    Promise.all([fast, chunked, raven].flatMap((own) => [own.state(), own.stats()]));
  const [before, large] = [await states(), times(20, (at) => scaled(keys[at % 2], 1e11))];
  const refusals = {
    INVALID_VECTOR: [
      [() => fast.write(keys, [values[0], [1, NaN, 1]]), /row 1 of values/],
      [() => raven.read(flat(keys).fill(Infinity, 19)), /row 1 of queries/],
    ],
    DIMENSION_MISMATCH: [
      [() => fast.write(keys, [values[0]]), /2 keys, but 1 values/],
      [() => fast.write(keys, values, { beta: [1] }), /beta/],
      [() => raven.write(keys, values, { logits: [1, 2, 3, 4] }), /logits/],
      [() => fast.read([[1, 2]]), /2 values/],
    ],
    INVALID_ARGUMENT: [
      [() => fast.write(keys, values, { beta: 2.5 }), /beta/],
      [() => fast.write(keys, values, { decay: [1, NaN] }), /decay/],
      [() => fast.write(keys, values, { logDecay: -1 }), /rule "delta"/],
      [() => fast.write(keys, values, { logits: [1, 2] }), /"features"/],
      [() => fast.write(keys, values, { id: 1 }), /id/],
      [() => chunked.write(keys, values, { decay: 0.5 }), /chunks/],
      [() => raven.write(keys, values, { logDecay: 1 }), /logDecay/],
      [() => raven.read(keys, { k: 1 }), /every slot/],
      [() => raven.read(keys, { scale: 0 }), /scale/],
      [() => chunked.read(keys, { scale: 1 }), /"softmax"/],
    ],
    LIMIT_EXCEEDED: [
      [
        () =>
          fast.write(
            [...keys, ...large],
            times(22, () => values[0]),
          ),
        /beyond/,
      ],
      [() => fast.write(keys, values, { id: 'x'.repeat(1025) }), /id/],
      [() => chunked.read(keys, { k: 17 }), /k is 17/],
      [() => wide.read(new Float32Array(2000)), /too many/],
    ],
  };
  for (const [code, calls] of Object.entries(refusals))
    for (const [call, message] of calls) await refuses(t, call(), code, message);
  t.deepEqual(await states(), before);
});

test('a read that would overflow float32 is refused', async (t) => {
  const [options, key] = [
    { keyDimension: 512, valueDimension: 1, normalization: 'none' },
    Array(512).fill(1),
  ];
  const memory = await presetOf(t, 'linear-attention', options);
  await memory.write(key, [9e11]);
  await refuses(t, memory.read(scaled(key, 9.9e11)), 'LIMIT_EXCEEDED', /too large/);
});
