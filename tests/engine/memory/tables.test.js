import test from 'ava';
import { EmbeddingTable } from 'nearlist/memory';
import { flat, mix, near, norm, plus, rowsOf, sum, topK } from '../../fixtures/algebra.js';
import { refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';

const counting = (count) => times(count, (at) => at);
const bitsOf = (values) => Buffer.from(values.buffer).toString('hex');

async function tableOf(t, rows, options) {
  const table = await newMemory(t, EmbeddingTable, { dimension: rows[0].length, ...options });
  await table.put(counting(rows.length), rows);
  return table;
}

function drawn(count, width) {
  const random = new Random(count + width);
  return times(count, () => random.vector(width));
}

test('f32 rows come back bit for bit in the order asked, under ids of both kinds, after reopening', async (t) => {
  const place = await placeMemory(t, EmbeddingTable, { dimension: 3 });
  const ids = [1, '1', -(2 ** 53) + 1, '', '\ufeff\0é😀'];
  const rows = [[-0, 1e-45, 1e12], ...drawn(4, 3)];
  t.deepEqual(await place.memory.put(ids, rows), { count: 5 });
  const order = [4, 0, 0, 1, 3, 2, 4];
  for (const table of [() => place.memory, () => place.reopen()])
    t.is(
      bitsOf(await (await table()).gather(order.map((at) => ids[at]))),
      bitsOf(flat(order.map((at) => rows[at]))),
    );
  t.deepEqual(await place.memory.gather([]), new Float32Array());
});

/** IEEE 754's binary16: 11 significant bits, no step below 2⁻²⁴, and ties to even. */
function toHalf(value) {
  const step = 2 ** Math.max(-24, Math.floor(Math.log2(Math.abs(value))) - 10);
  const rounded = Math.round(value / step);
  return step * (rounded - value / step === 0.5 && rounded % 2 ? rounded - 1 : rounded);
}

test('f16 gives the nearest half to each value, in 2 bytes', async (t) => {
  const rows = drawn(9, 13).map((row, at) => row.map((value) => value * 10 ** (at - 5)));
  rows[0].set([65_504, -65_504, 2049, 2051, 0]);
  const table = await tableOf(t, rows, { codec: 'f16' });
  t.deepEqual(await table.gather(counting(9)), flat(rows).map(toHalf));
  t.like(await table.stats(), { rowBytes: 26 });
  await refuses(t, table.put([0], Array(13).fill(7e4)), 'INVALID_VECTOR', /65504/);
});

test('int8 is within half a step of each sub-row, whatever its scale', async (t) => {
  const subRows = drawn(40, 13).map((row, at) => row.map((value) => value * 10 ** (10 - at)));
  subRows[7].fill(0);
  const table = await tableOf(t, rowsOf(flat(subRows), 26), {
    dimension: 13,
    subRows: 2,
    codec: 'int8',
  });
  rowsOf(await table.gather(counting(20)), 13).forEach((found, at) => {
    const [error, largest] = [plus(found, subRows[at], -1), subRows[at]].map((own) =>
      Math.max(...own.map(Math.abs)),
    );
    t.true(error <= (1.0001 * largest) / 254, `sub-row ${at}`);
  });
  t.like(await table.stats(), { rowBytes: 2 * (4 + 13) });
});

for (const bits of [1, 2, 3, 4, 5, 6, 7, 8]) {
  test(`PQ packs codes of ${bits} bits, and gives the nearest codeword of each stretch`, async (t) => {
    const [sample, options] = [
      drawn(2 ** bits, 10),
      { dimension: 10, codec: 'pq', codebooks: 5, bits },
    ];
    const place = await placeMemory(t, EmbeddingTable, { ...options, sample });
    const rows = [...sample, ...drawn(30, 10)];
    await place.memory.put(counting(rows.length), rows);
    const table = await place.reopen();
    const decoded = rowsOf(await table.gather(counting(rows.length)), 10);
    for (let start = 0; start < 10; start += 2) {
      const [given, found] = [rows, decoded].map((all) =>
        all.map((row) => row.slice(start, start + 2)),
      );
      const codewords = [...new Map(found.map((own) => [String(own), own])).values()];
      // A bit that was lost in packing would halve them.
      t.true(codewords.length <= 2 ** bits && codewords.length > 0.75 * 2 ** bits);
      const distance = ([a, b], [c, d]) => Math.hypot(a - c, b - d);
      near(
        t,
        times(30, (at) => distance(given.at(-1 - at), found.at(-1 - at))),
        given
          .slice(-30)
          .reverse()
          .map((own) => Math.min(...codewords.map((codeword) => distance(own, codeword)))),
      );
    }
    t.like(await table.stats(), { rowBytes: Math.ceil((5 * bits) / 8) });
  });
}

test('PQ trains on the first put that is large enough, and keeps those codebooks', async (t) => {
  const place = await placeMemory(t, EmbeddingTable, { dimension: 7, codec: 'pq', bits: 6 });
  const [table, rows, ids] = [place.memory, drawn(600, 7), counting(600)];
  await refuses(t, table.put([0], [rows[0]]), 'INVALID_ARGUMENT', /64 rows/);
  await refuses(t, table.gather([0]), 'NOT_FOUND');
  t.deepEqual([await table.remove([0]), await table.count()], [0, 0]);
  await table.put(ids, rows);
  const decoded = await table.gather(ids);
  // At 12 bits for 7 Gaussian values, no quantizer is within 2^(−12/7), or 0.3.
  near(t, decoded, flat(rows), 0.4);
  await (await place.reopen()).put(['later'], [rows[5]]);
  t.deepEqual(await place.memory.gather(['later']), decoded.slice(35, 42));
});

test('a gather reads each distinct row once, and none that was prefetched', async (t) => {
  for (const [cacheBytes, due] of [
    [0, [2, 5, 8]],
    [undefined, [2, 4, 4]],
  ]) {
    const [table, reads] = [await tableOf(t, drawn(9, 4), { cacheBytes }), []];
    for (const [call, ids] of [
      ['gather', [1, 2, 1, 1, 2]],
      ['prefetch', [2, 3, 'absent', 4, 4]],
      ['gather', [4, 3, 1]],
    ]) {
      await table[call](ids);
      reads.push((await table.stats()).rowsRead);
    }
    t.deepEqual([reads, (await table.stats()).rowsAsked], [due, 8]);
  }
});

test('the cache stays within its bytes, and keeps the rows that were used last', async (t) => {
  // Three rows fit, with room for their ids and links.
  const [rows, random, cacheBytes] = [drawn(8, 1000), new Random(1), 13_000];
  const table = await tableOf(t, rows, { cacheBytes });
  let [recent, misses] = [[], 0];
  for (let step = 0; step < 60; step++) {
    const id = random.below(6);
    misses += Number(!recent.includes(id));
    recent = [id, ...recent.filter((own) => own !== id)].slice(0, 3);
    await table.gather([id]);
  }
  t.like(await table.stats(), { rowsRead: misses });
  t.is(bitsOf(await table.gather(counting(8))), bitsOf(flat(rows)));
  const { cachedBytes } = await table.stats();
  t.true(cachedBytes >= 12_000 && cachedBytes <= cacheBytes);
});

test('every gather sees the edits that were asked for before it, as a Map would', async (t) => {
  const place = await placeMemory(t, EmbeddingTable, { dimension: 1, cacheBytes: 600 });
  const [table, model, random, found, due] = [place.memory, new Map(), new Random(3), [], []];
  const some = () => times(3, () => random.below(8));
  for (let step = 0; step < 300; step++) {
    const [ids, call] = [some(), random.pick(['put', 'put', 'copy', 'remove', 'gather', 'gather'])];
    const values =
      call === 'put' ? some().map((own) => own + 8 * step) : ids.map((id) => model.get(id));
    const targets = call === 'copy' ? some() : ids;
    const second = { put: values, copy: targets }[call];
    found.push(table[call](ids, second).catch(({ code }) => code));
    if (call === 'remove') due.push(ids.filter((id) => model.delete(id)).length);
    else if (values.includes(undefined)) due.push('NOT_FOUND');
    else if (call === 'gather') due.push(Float32Array.from(values));
    else due.push({ count: targets.map((id, at) => model.set(id, values[at])).length });
  }
  t.deepEqual(await Promise.all(found), due);
  await place.reopen();
  t.is(await place.memory.count(), model.size);
  t.deepEqual([...(await place.memory.gather([...model.keys()]))], [...model.values()]);
});

/** bias + scale × Norm(e), of equations 1 and 5 of the ReToken paper. */
const modulated = (row, scale, bias, epsilon = 1e-6) =>
  row.map((value, at) => bias + (scale[at] * value) / (norm(row) + epsilon));

for (const codec of ['f32', 'f16', 'int8', 'pq']) {
  test(`${codec}: sub-rows are mixed, normalised, scaled and shifted as ReToken and MoRT do`, async (t) => {
    const [random, rows] = [new Random(4), drawn(80, 5 * 11)];
    rows[0].fill(0);
    const table = await tableOf(t, rows, { dimension: 11, subRows: 5, codec });
    const [ids, scale] = [[0, 7, 7, ...times(20, () => random.below(80))], random.vector(11)];
    const stored = rowsOf(await table.gather(ids), 55).map((row) => rowsOf(row, 11));
    const gathers = async (options, oracle) =>
      near(t, await table.gather(ids, options), stored.flatMap(oracle));

    await gathers({ normalize: true, scale, bias: 1 }, (own) =>
      own.flatMap((row) => modulated(row, scale, 1)),
    );
    t.true(
      (await table.gather(ids, { normalize: true, scale: 0, bias: 1 })).every((own) => own === 1),
    );
    await gathers({ scale: 2, bias: scale }, (own) => own.flatMap((row) => plus(scale, row, 2)));

    const logits = ids.map(() => random.vector(5));
    await gathers({ logits, k: 3, normalize: { epsilon: 0.5 }, scale }, (own, at) => {
      const best = topK(logits[at], 3);
      const gates = best.map((subRow) => 1 / (1 + Math.exp(-logits[at][subRow])));
      const mixed = mix(
        gates.map((gate) => gate / sum(gates)),
        best.map((subRow) => own[subRow]),
      );
      return modulated(mixed, scale, 0, 0.5);
    });
    await gathers({ weights: logits }, (own, at) => mix(logits[at], own));
    const [subRows, weights] = [ids.map(() => times(2, () => random.below(5))), drawn(23, 2)];
    await gathers({ subRows: subRows.flat(), weights }, (own, at) =>
      mix(
        weights[at],
        subRows[at].map((subRow) => own[subRow]),
      ),
    );
  });
}

test('saturated logits keep their order and their shares, and a zero row stays zero', async (t) => {
  const table = await tableOf(t, [[1, 0, 0, 0, 1, 0, 0, 0, 1], Array(9).fill(0)], {
    dimension: 3,
    subRows: 3,
  });
  const logits = [1000, 1001, 1002, -1000, -1000 - Math.log(3), -2000];
  near(t, await table.gather([0, 0], { logits, k: 2 }), [0, 0.5, 0.5, 0.75, 0.25, 0], 1e-4);
  t.deepEqual(await table.gather([1], { normalize: { epsilon: 0 } }), new Float32Array(9));
});

const complex = (row) => times(row.length / 2, (at) => [row[at], row[at + row.length / 2]]);
const product = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const length = (parts, order) => sum(parts.map((part) => Math.abs(part) ** order)) ** (1 / order);

/** The score of a whole triple, as each paper defines it. */
const TRIPLE_SCORES = {
  TransE: (h, r, t, order) =>
    -length(
      h.map((value, at) => value + r[at] - t[at]),
      order,
    ),
  DistMult: (h, r, t) => sum(h.map((value, at) => value * r[at] * t[at])),
  ComplEx(...triple) {
    const [h, r, t] = triple.slice(0, 3).map(complex);
    return sum(
      t.map(([real, imaginary], at) => product(product(h[at], r[at]), [real, -imaginary])[0]),
    );
  },
  RotatE(head, angles, tail, order) {
    const turned = complex(head).map((own, at) =>
      product(own, [Math.cos(angles[at]), Math.sin(angles[at])]),
    );
    return -length(
      complex(tail).map((own, at) => norm(plus(turned[at], own, -1))),
      order,
    );
  },
};

for (const [model, order, codec] of [
  ['TransE', undefined, 'f32'],
  ['TransE', 1, 'int8'],
  ['DistMult', undefined, 'pq'],
  ['ComplEx', undefined, 'f32'],
  ['RotatE', undefined, 'f16'],
  ['RotatE', 1, 'f32'],
]) {
  test(`${model}${order ? ' under norm 1' : ''} finds the best heads and tails among ${codec} rows, less the excluded`, async (t) => {
    // More rows than storage gives at once.
    const [count, entities] = [2200, [5, 2100]];
    const table = await tableOf(t, drawn(count, 38), { codec, ...(codec === 'pq' && { bits: 4 }) });
    const rows = rowsOf(await table.gather(counting(count)), 38);
    const relations = drawn(2, model === 'RotatE' ? 19 : 38);
    for (const side of ['tail', 'head']) {
      const scores = entities.map((entity, at) =>
        rows.map((row) => {
          const [head, tail] = side === 'tail' ? [rows[entity], row] : [row, rows[entity]];
          return TRIPLE_SCORES[model](head, relations[at], tail, order ?? 2);
        }),
      );
      const [best, options] = [scores.map((own) => topK(own, 13)), { model, side, norm: order }];
      const exclude = [[...best[0].slice(0, 3), 'absent', String(best[0][3])], []];
      const forms = [relations];
      if (model === 'RotatE')
        forms.push(relations.map((own) => [...own.map(Math.cos), ...own.map(Math.sin)]));
      for (const form of forms)
        (await table.predictLinks(entities, form, { ...options, exclude })).forEach((links, at) => {
          const due = at === 0 ? best[0].slice(3) : best[1].slice(0, 10);
          t.deepEqual(
            links.map(({ id }) => id),
            due,
          );
          near(
            t,
            links.map(({ score }) => score),
            due.map((id) => scores[at][id]),
          );
        });
    }
  });
}

test('links follow edits whether or not the table fits in the cache, and can be aborted', async (t) => {
  for (const cacheBytes of [0, undefined]) {
    const table = await tableOf(t, [[1], [2], [3]], { cacheBytes });
    const ranked = async (signal) =>
      (await table.predictLinks([0], [1], { model: 'DistMult', signal }))[0].map(({ id }) => id);
    t.deepEqual(
      [await ranked(), await ranked()],
      times(2, () => [2, 1, 0]),
    );
    await table.put(['new'], [2.5]);
    await table.remove([1]);
    t.deepEqual(await ranked(), [2, 'new', 0]);
    await refuses(t, ranked(AbortSignal.abort()), 'ABORTED');
    t.deepEqual(await table.predictLinks([], [], { model: 'TransE' }), []);
  }
});

test('links are found among rows too wide to be decoded all at once', async (t) => {
  const rows = times(40, (id) => new Float32Array(16_384).fill(id));
  const table = await tableOf(t, rows, { codec: 'f16' });
  t.deepEqual(await table.predictLinks([1], [rows[34]], { model: 'TransE', k: 1 }), [
    [{ id: 35, score: 0 }],
  ]);
});

test('bad options make no table', async (t) => {
  const { db } = await placeMemory(t, EmbeddingTable, { dimension: 1 });
  for (const [options, code, message] of [
    [{ dimension: 0 }, 'INVALID_ARGUMENT', /dimension/],
    [{ codec: 'f8' }, 'INVALID_ARGUMENT', /codec/],
    [{ bits: 4 }, 'INVALID_ARGUMENT', /"pq"/],
    [{ cacheBytes: -1 }, 'INVALID_ARGUMENT', /cacheBytes/],
    [{ codec: 'pq', bits: 9 }, 'LIMIT_EXCEEDED', /bits/],
    [{ codec: 'pq', codebooks: 5 }, 'LIMIT_EXCEEDED', /codebooks/],
    [{ codec: 'pq', sample: [] }, 'INVALID_ARGUMENT', /256 rows/],
    [{ dimension: 16_384, subRows: 1024 }, 'LIMIT_EXCEEDED', /a row has at most/],
  ])
    await refuses(t, EmbeddingTable.create(db, 'bad', { dimension: 4, ...options }), code, message);
  t.deepEqual(await EmbeddingTable.list(db), ['m']);
});

test('bad calls are refused, and change nothing', async (t) => {
  const rows = drawn(2, 4);
  const [table, routed] = [
    await tableOf(t, rows),
    await tableOf(t, rows, { dimension: 2, subRows: 2 }),
  ];
  const [odd, wide] = [
    await tableOf(t, [Array(1024).fill(1e12)], { dimension: 1, subRows: 1024 }),
    await newMemory(t, EmbeddingTable, { dimension: 16_383 }),
  ];
  const links = (options, relations = rows) =>
    table.predictLinks([0, 1], relations, { model: 'TransE', ...options });
  const refusals = {
    INVALID_VECTOR: [
      [() => table.put([0, 2], [rows[1], [1, 2, 3, NaN]]), /row 1/],
      [() => table.put([0], [1, 2, 3, 1e39]), /Infinity/],
    ],
    DIMENSION_MISMATCH: [
      [() => table.put([0], [[1, 2, 3]]), /3 values/],
      [() => table.put([0], rows), /1 ids, but 2 rows/],
      [() => table.copy([0, 1], [1]), /copy/],
      [() => routed.gather([0], { logits: [1] }), /logits/],
      [() => routed.gather([0], { weights: [1] }), /weights/],
      [() => table.gather([0], { bias: [1, 2] }), /bias/],
      [() => links({}, [1, 2, 3]), /relations/],
      [() => links({ model: 'RotatE' }, [[1, 1, 0, 0]]), /2 entities, but 1 relations/],
    ],
    NOT_FOUND: [
      [() => table.gather([0, '1']), /"1"/],
      [() => table.copy([1, 5], [0, 2]), /5/],
      [() => table.predictLinks([5], rows[0], { model: 'TransE' }), /5/],
    ],
    INVALID_ARGUMENT: [
      [() => table.put([0, 0.5], rows), /ids\[1\]/],
      [() => table.remove(0), /array/],
      [() => table.gather([0], { normalise: true }), /normalise/],
      [() => table.gather([0], { scale: NaN }), /scale/],
      [() => routed.gather([0], { logits: [1, 2], weights: [1, 2] }), /either/],
      [() => routed.gather([0], { logits: [1, -Infinity] }), /logits/],
      [() => routed.gather([0, 1], { subRows: [0, 0, 0], weights: [1, 1, 1] }), /as many/],
      [() => routed.gather([0], { subRows: [0, 0, 0], weights: [1, 1, 1] }), /only 2 sub-rows/],
      [() => routed.predictLinks([0], [1, 1], { model: 'TransE' }), /one vector/],
      [() => wide.predictLinks([], [], { model: 'ComplEx' }), /even/],
      [() => links({ model: undefined }), /model/],
      [() => links({ model: 'DistMult', norm: 1 }), /norm/],
      [() => links({ model: 'RotatE' }), /must be 1/],
      [() => links({ exclude: [[0]] }), /exclude/],
    ],
    LIMIT_EXCEEDED: [
      [() => table.put([0], [1, 2, 3, 1e13]), /1e\+12/],
      [() => routed.gather([0], { subRows: [2], weights: [1] }), /subRows/],
      [() => routed.gather([0], { logits: [1, 2], k: 3 }), /k is 3/],
      [() => odd.gather([0], { weights: Array(1024).fill(1e12), scale: 1e12 }), /too large/],
      [() => wide.gather(new Uint8Array(5000)), /256 MiB/],
      [
        () =>
          table.predictLinks(Array(101).fill(0), Array(404).fill(0), { model: 'TransE', k: 1e5 }),
        /links/,
      ],
    ],
  };
  for (const [code, calls] of Object.entries(refusals))
    for (const [call, message] of calls) await refuses(t, call(), code, message);
  t.deepEqual([await table.count(), await table.gather([0, 1])], [2, flat(rows)]);
});
