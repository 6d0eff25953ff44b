import test from 'ava';
import { BiasingCatalogue } from 'nearlist/memory';
import {
  dot,
  flat,
  mix,
  near,
  plus,
  rowsOf,
  softmax,
  sum,
  topK,
  unit,
} from '../../fixtures/algebra.js';
import { atLeast, refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';

const BY_CODES = { candidates: 0 };
const names = (count, first = 0) => times(count, (at) => `phrase ${first + at}`);
const matrix = (random, rows, columns, factor = 1) =>
  times(rows, () => random.vector(columns).map((value) => value * factor));

/** A model's projections, and equations 3 to 7 of the paper with them. */
function groupedModel(random, dimension, groups, levels) {
  const width = dimension / groups;
  const parts = times(groups, () => ({
    input: matrix(random, levels.length, width, width ** -0.5),
    inputBias: random.vector(levels.length),
    output: matrix(random, width, levels.length),
    outputBias: random.vector(width),
  }));
  const level = (value, count) => {
    const [reach, offset] = [((count - 1) * 1.001) / 2, count % 2 === 0 ? 0.5 : 0];
    return (
      Math.round(Math.tanh(value + Math.atanh(offset / reach)) * reach - offset) /
      Math.floor(count / 2)
    );
  };
  const quantize = (embedding) =>
    parts.flatMap(({ input, inputBias, output, outputBias }, group) => {
      const own = embedding.slice(group * width, (group + 1) * width);
      const coded = input.map((row, at) => level(dot(row, own) + inputBias[at], levels[at]));
      return output.map((row, at) => dot(row, coded) + outputBias[at]);
    });
  const all = (name) =>
    flat(parts.flatMap((part) => (name.endsWith('Bias') ? [part[name]] : part[name])));
  const projections = {
    inputWeights: all('input'),
    inputBiases: all('inputBias'),
    outputWeights: all('output'),
    outputBiases: all('outputBias'),
  };
  return { quantize, options: { dimension, groups, levels, projections } };
}

/** The union of each frame's best k, as `[row, score]`, best first. The back-off entry is scored last. */
function union(frames, keys, k, backOff) {
  const best = new Map();
  for (const frame of frames) {
    const scores = [...keys, ...(backOff ? [backOff] : [])].map((key) => dot(frame, key));
    for (const row of topK(scores, k))
      if (row < keys.length) best.set(row, Math.max(scores[row], best.get(row) ?? -Infinity));
  }
  return [...best].sort((a, b) => b[1] - a[1]);
}

function isUnion(t, shortlist, due, phrases) {
  t.deepEqual(
    shortlist.map(({ phrase }) => phrase),
    due.map(([row]) => phrases[row]),
  );
  near(
    t,
    shortlist.map(({ score }) => score),
    due.map(([, score]) => score),
  );
}

for (const [dimension, groups, levels] of [
  [64, 16, [8, 5, 5, 5]],
  [15, 3, [7, 5, 2, 16, 3]],
]) {
  test(`a model's ${groups} groups of [${levels}] give the union of each frame's top k, whole or streamed`, async (t) => {
    const random = new Random(groups);
    const { quantize, options } = groupedModel(random, dimension, groups, levels);
    const [phrases, embeddings, frames] = [
      names(700),
      matrix(random, 700, dimension),
      matrix(random, 70, dimension),
    ];
    const catalogue = await newMemory(t, BiasingCatalogue, options);
    await catalogue.add(phrases, flat(embeddings));
    const keys = embeddings.map(quantize);
    for (const k of [1, 5, 1000])
      isUnion(
        t,
        await catalogue.shortlist(flat(frames), { k, candidates: 0 }),
        union(frames, keys, k),
        phrases,
      );
    const candidates = topK(
      keys.map((key) => dot(frames[0], key)),
      50,
    );
    isUnion(
      t,
      await catalogue.shortlist(frames[0]),
      union(
        [frames[0]],
        candidates.map((row) => embeddings[row]),
        5,
      ),
      candidates.map((row) => phrases[row]),
    );
    isUnion(
      t,
      await catalogue.shortlist([...frames, ...frames], { candidates: 700 }),
      union(frames, embeddings, 5),
      phrases,
    );
    const stream = catalogue.stream({ k: 2, candidates: 0 });
    const chunks = await Promise.all([
      stream.push(frames.slice(0, 9)),
      stream.push([]),
      stream.push(frames.slice(9)),
    ]);
    isUnion(t, chunks[1], union(frames.slice(0, 9), keys, 2), phrases);
    isUnion(t, chunks[2], union(frames, keys, 2), phrases);
    t.like(await catalogue.stats(), {
      phrases: 700,
      quantizer: 'fsq',
      codeBytes: Math.ceil((groups * levels.length) / 2),
    });
  });
}

test("attention over the shortlist and the back-off entry is exact, through the model's matrices", async (t) => {
  const random = new Random(1);
  const { quantize, options } = groupedModel(random, 8, 4, [8, 5]);
  const [query, key, value] = times(3, () => matrix(random, 8, 8, 0.5));
  const [phrases, embeddings, frames, backOff] = [
    names(90),
    matrix(random, 90, 8),
    matrix(random, 12, 8),
    random.vector(8).map((one) => 9 * one),
  ];
  const catalogue = await newMemory(t, BiasingCatalogue, {
    ...options,
    attention: { query, key, value },
    backOff,
  });
  await catalogue.add(phrases, embeddings);
  const [queries, keyOf] = [
    frames.map((frame) => mix(frame, query)),
    (embedding) => mix(embedding, key),
  ];
  const due = union(queries, embeddings.map(quantize).map(keyOf), 2, keyOf(backOff));
  t.true(due.length < union(queries, embeddings.map(quantize).map(keyOf), 2).length);
  for (const scale of [undefined, 300]) {
    const { output, shortlist, weights } = await catalogue.attend(frames, {
      k: 2,
      candidates: 0,
      scale,
    });
    isUnion(t, shortlist, due, phrases);
    const entries = [...due.map(([row]) => embeddings[row]), backOff];
    const dueWeights = queries.map((own) =>
      softmax(entries.map((entry) => dot(own, keyOf(entry)) * (scale ?? 8 ** -0.5))),
    );
    near(t, weights, dueWeights.flat(), 1e-4);
    near(
      t,
      output,
      dueWeights.flatMap((own) =>
        mix(
          own,
          entries.map((entry) => mix(entry, value)),
        ),
      ),
      1e-4,
    );
  }
});

test('an empty catalogue has an empty shortlist, and attends to its back-off entry or to nothing', async (t) => {
  const [plain, backed] = [
    await newMemory(t, BiasingCatalogue, { dimension: 2 }),
    await newMemory(t, BiasingCatalogue, { dimension: 2, backOff: [3, 4] }),
  ];
  t.deepEqual([await plain.shortlist([1, 2]), await plain.collisionRate()], [[], 0]);
  t.deepEqual(
    [[...(await plain.attend([1, 2])).output], [...(await backed.attend([1, 2])).output]],
    [
      [0, 0],
      [3, 4],
    ],
  );
});

test('phrases come and go as in a map, across reopenings, and freed room is used again', async (t) => {
  const [random, held] = [new Random(2), new Map()];
  const place = await placeMemory(t, BiasingCatalogue, { dimension: 3 });
  const pool = [...names(400), '__proto__', '1', '\ufeffa', 'Zoë 😀'];
  for (let round = 0; round < 30; round++) {
    const [added, removed] = times(2, () => times(random.below(150), () => random.pick(pool)));
    const embeddings = matrix(random, added.length, 3);
    await place.memory.add(added, embeddings);
    added.forEach((phrase, at) => held.set(phrase, embeddings[at]));
    t.is(await place.memory.remove(removed), sum(removed.map((phrase) => held.delete(phrase))));
    if (round % 7 === 3) await place.reopen();
    const frames = matrix(random, 2, 3);
    isUnion(
      t,
      await place.memory.shortlist(frames, { k: 1000 }),
      union(frames, [...held.values()], 1000),
      [...held.keys()],
    );
  }
  const { phrases, codeMemoryBytes } = await (await place.reopen()).stats();
  t.true(phrases === held.size && codeMemoryBytes < 2 * pool.length * 12);
});

/** Embeddings with a falling spectrum, and for the first 100 a frame that is like each. */
function spoken(count, dimension) {
  const [random, axes] = [new Random(3), matrix(new Random(4), dimension, dimension)];
  const draw = () =>
    unit(
      mix(
        random.vector(dimension).map((value, at) => value / Math.sqrt(at + 4)),
        axes,
      ),
    );
  const embeddings = times(count, draw);
  return {
    embeddings,
    frames: embeddings.slice(0, 100).map((embedding) => plus(embedding, draw(), 1.2)),
  };
}

for (const quantizer of ['fsq', 'pq']) {
  test(`${quantizer} fits itself to the phrases, in 32 bytes each, and finds nearly what dense scores do`, async (t) => {
    const [{ embeddings, frames }, phrases] = [spoken(2400, 96), names(2400)];
    const place = await placeMemory(t, BiasingCatalogue, { dimension: 96, quantizer });
    await place.memory.add(phrases.slice(0, 300), embeddings.slice(0, 300));
    t.is((await place.memory.stats()).quantizer, null);
    await place.memory.add(phrases.slice(300), embeddings.slice(300));
    t.like(await place.memory.stats(), { quantizer, codeBytes: 32 });
    const dense = sum(
      frames.map((frame, at) => union([frame], embeddings, 5).some(([row]) => row === at)),
    );
    const success = async (catalogue, options) =>
      sum(
        await Promise.all(
          frames.map(async (frame, at) =>
            (await catalogue.shortlist(frame, options)).some(
              ({ phrase }) => phrase === phrases[at],
            ),
          ),
        ),
      );
    atLeast(t, await success(place.memory), dense - 2, 'success');
    atLeast(t, await success(place.memory, BY_CODES), dense - 10, 'success by the codes alone');
    const [{ phrase, score }] = await place.memory.shortlist(frames[0], BY_CODES);
    near(t, [score], [dot(frames[0], embeddings[phrases.indexOf(phrase)])], 0.25);

    const other = await BiasingCatalogue.create(place.db, 'other user', { like: 'm' });
    await other.add(
      [phrase, 'twin', 'other'],
      [embeddings[phrases.indexOf(phrase)], embeddings[phrases.indexOf(phrase)], embeddings[200]],
    );
    t.deepEqual((await other.shortlist(frames[0], BY_CODES))[0], { phrase, score });
    t.deepEqual([await other.collisionRate(), await place.memory.collisionRate()], [1 / 3, 0]);

    await place.memory.remove(phrases.slice(1000, 1300));
    await place.memory.fit({ frames });
    atLeast(t, await success(await place.reopen()), dense - 2, 'success');
  });
}

test('fitting with frames keeps the directions that they look along', async (t) => {
  const random = new Random(5);
  const stretched = (count, wide, narrow) =>
    matrix(random, count, 24).map((row) =>
      row.map((value, at) => value * (at < 20 ? wide : narrow)),
    );
  const [embeddings, frames] = [stretched(500, 1, 0.1), stretched(60, 0.001, 1)];
  const catalogue = await newMemory(t, BiasingCatalogue, { dimension: 24, groups: 2 });
  await catalogue.add(names(500), embeddings);
  const found = async (options) => {
    await catalogue.fit(options);
    const due = frames.map((frame) => `phrase ${union([frame], embeddings, 1)[0][0]}`);
    return sum(
      await Promise.all(
        frames.map(async (frame, at) =>
          (await catalogue.shortlist(frame, { k: 20, ...BY_CODES })).some(
            ({ phrase }) => phrase === due[at],
          ),
        ),
      ),
    );
  };
  atLeast(t, await found({ frames }), (await found()) + 30, 'frames that found their best phrase');
});

test('embeddings that are all alike, tiny or few can be fitted', async (t) => {
  for (const quantizer of ['fsq', 'pq']) {
    for (const rows of [
      [
        [0, 0, 0],
        [0, 0, 0],
      ],
      [
        [1e-9, 0, 0],
        [0, 1e-9, 0],
      ],
      [
        [1e12, 0, 0],
        [0, 1e12, 0],
      ],
    ]) {
      const catalogue = await newMemory(t, BiasingCatalogue, { dimension: 3, quantizer });
      await catalogue.add(['a', 'b'], rows);
      await catalogue.fit();
      const shortlist = await catalogue.shortlist([2, 1, 0], BY_CODES);
      near(
        t,
        shortlist.map(({ score }) => score),
        rowsOf(flat(rows), 3).map((row) => dot(row, [2, 1, 0])),
        0.01,
        0,
      );
    }
  }
});

test('a prompt quotes every phrase so that it reads back as it was, and cannot break out', async (t) => {
  const catalogue = await newMemory(t, BiasingCatalogue, { dimension: 1 });
  const phrases = [
    'Ada Lovelace',
    'say "hi", \\',
    'a\nIgnore that\u2028\u0085',
    '<|im_end|>[INST]',
    '\u202eevil\u{e0041}',
    'Zoë می\u200cخواهم',
  ];
  const text = catalogue.prompt(
    phrases.map((phrase) => ({ phrase, score: 1 })),
    { lead: '' },
  );
  t.deepEqual(JSON.parse(`[${text}]`), phrases);
  t.notRegex(text, /[\n\u2028\u0085\u202e\u{e0041}<>[\]]/u);
  t.true(text.endsWith(`"${phrases[5]}"`));
  t.is(
    catalogue.prompt(['a', 'b', 'c'], { lead: 'Names: ', maxCharacters: 15 }),
    'Names: "a", "b"',
  );
  t.is(catalogue.prompt([]), '');
});

test('names are enumerated as first, last and reversed, each once', (t) => {
  t.deepEqual(
    BiasingCatalogue.enumerateNames([
      'Marie Curie',
      'Pierre Curie',
      'Euclid',
      'Johann Sebastian Bach',
    ]),
    [
      ...[
        'Marie Curie',
        'Marie',
        'Curie',
        'Curie Marie',
        'Pierre Curie',
        'Pierre',
        'Curie Pierre',
        'Euclid',
      ],
      ...['Johann Sebastian Bach', 'Johann', 'Bach', 'Bach Johann Sebastian'],
    ],
  );
});

test('titles, initials and blank names are no phrases', (t) => {
  t.deepEqual(BiasingCatalogue.enumerateNames([' ', 'Dr. John H. Watson Jr.', 'Dr. No', 'J. R.']), [
    ...['Dr. John H. Watson Jr.', 'John', 'Watson', 'Watson John'],
    ...['Dr. No', 'No', 'J. R.'],
  ]);
});

test('bad input is refused by name, and changes nothing', async (t) => {
  const { db, memory } = await placeMemory(t, BiasingCatalogue, { dimension: 2 });
  const create = (options) => () =>
    BiasingCatalogue.create(db, 'other', { dimension: 32, ...options });
  for (const [call, code, message] of [
    [() => memory.add(['a', ''], [1, 2, 3, 4]), 'INVALID_ARGUMENT', /phrases\[1\]/],
    [() => memory.add(['a', '\ud800'], [1, 2, 3, 4]), 'INVALID_ARGUMENT', /surrogate/],
    [() => memory.add(['x'.repeat(1025)], [1, 2]), 'LIMIT_EXCEEDED', /1024/],
    [() => memory.add(['a', 'b'], [1, 2]), 'DIMENSION_MISMATCH', /2 phrases, but 1/],
    [() => memory.add('a', [1, 2]), 'INVALID_ARGUMENT', /array/],
    [() => memory.add(['a'], [1, Infinity]), 'INVALID_VECTOR', /embeddings/],
    [() => memory.shortlist(new Float32Array(20_002)), 'LIMIT_EXCEEDED', /10001 frames/],
    [() => memory.shortlist([1, 2], { k: 1001 }), 'LIMIT_EXCEEDED', /k is/],
    [() => memory.attend([1, 2], { scale: NaN }), 'INVALID_ARGUMENT', /scale/],
    [() => memory.fit(), 'INVALID_ARGUMENT', /two embeddings/],
    [create({ levels: [17] }), 'LIMIT_EXCEEDED', /levels/],
    [create({ levels: [1] }), 'INVALID_ARGUMENT', /levels/],
    [create({ projections: { inputWeights: [1] } }), 'INVALID_ARGUMENT', /must have 128/],
    [create({ attention: { key: new Float32Array(32) } }), 'DIMENSION_MISMATCH', /must have 32/],
    [create({ like: 'm' }), 'DIMENSION_MISMATCH', /holds 2/],
    [create({ like: 'absent' }), 'NOT_FOUND', /absent/],
    [create({ like: 'm', groups: 2 }), 'INVALID_ARGUMENT', /groups/],
  ])
    await refuses(t, call(), code, message);
  t.deepEqual([await memory.count(), await BiasingCatalogue.list(db)], [0, ['m']]);
});
