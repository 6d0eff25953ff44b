// Each option of an attention memory against its paper's rule.
import test from 'ava';
import { dot, mix, norm, plus, scaled, sum, topK } from '../../fixtures/algebra.js';
import { attention, errorOf, holding, isRead, range } from '../../fixtures/attention.js';
import { clusters, Random, times } from '../../fixtures/random.js';

const random = new Random(2);
const vectors = (count, dimension = 8) => times(count, () => random.vector(dimension));
const ROWS = { keys: vectors(500), values: vectors(500, 3) };
const QUERIES = vectors(6).map((query) => query.map((value) => 3 * value));
const include = ['rows'];
const rowsOfBlocks = (blocks) =>
  blocks
    .toSorted((a, b) => a - b)
    .flatMap((block) => range(16 * block, Math.min(500, 16 * block + 16)));
const keysOfBlock = (block) => ROWS.keys.slice(16 * block, 16 * block + 16);

const BLOCK_SCORES = {
  mean: (query, keys) => sum(keys.map((key) => dot(query, key))),
  bound: (query, keys) =>
    sum(Array.from(query, (value, at) => Math.max(...keys.map((key) => value * key[at])))),
};

for (const [by, score] of Object.entries(BLOCK_SCORES)) {
  test(`blocks are picked by their ${by}, and the block in progress is read up to the limit`, async (t) => {
    const memory = await holding(t, ROWS);
    const results = await memory.attend(QUERIES, { select: { blocks: 4, by }, upTo: 405, include });
    for (const [at, query] of QUERIES.entries()) {
      const best = topK(
        times(25, (block) => score(query, keysOfBlock(block))),
        4,
      );
      t.deepEqual([...results[at].rows], [...rowsOfBlocks(best), ...range(400, 405)]);
    }
    const distinct = new Set(results.flatMap(({ rows }) => [...rows])).size;
    t.like(await memory.stats(), { keysRead: distinct, valuesRead: distinct, products: 6 * 69 });
  });
}

test('spans are centred on the rows with the most votes, and come in order', async (t) => {
  const routing = vectors(500, 2);
  const [memory, voters] = [await holding(t, { ...ROWS, routing }), vectors(6, 2)];
  const [middle, tally] = [range(4, 490), new Map()];
  for (const voter of voters) {
    const scores = middle.map((row) => dot(voter, routing[row]));
    for (const at of topK(scores, 5)) {
      const [votes, best] = tally.get(middle[at]) ?? [0, -Infinity];
      tally.set(middle[at], [votes + 1, Math.max(best, scores[at])]);
    }
  }
  const ranked = [...tally].sort(([, a], [, b]) => b[0] - a[0] || b[1] - a[1]).slice(0, 9);
  const isDue = (row) =>
    row < 4 || row >= 490 || ranked.some(([centre]) => row >= centre - 6 && row < centre + 6);
  const select = { votes: { k: 5, keep: 9, span: 12 } };
  const options = { select, routing: voters, prefix: 4, recent: 10, include };
  for (const { rows } of await memory.attend(QUERIES, options))
    t.deepEqual([...rows], range(0, 500).filter(isDue));
});

test('the values of a block are skipped if its best weight is negligible', async (t) => {
  const [memory, [query]] = [await holding(t, ROWS), QUERIES];
  const best = times(32, (block) => Math.max(...keysOfBlock(block).map((key) => dot(query, key))));
  const kept = range(0, 32).filter((block) => Math.exp(best[block] - Math.max(...best)) >= 1e-4);
  const [{ rows }] = await memory.attend([query], { skip: 1e-4, scale: 1, include });
  t.deepEqual([...rows], rowsOfBlocks(kept));
  t.true(rows.length < 250);
  t.like(await memory.stats(), { keysRead: 500, valuesRead: rows.length });
});

test('a calibrated threshold skips about the share asked for, of other queries and lengths', async (t) => {
  const memory = await holding(t, { keys: vectors(8000), values: vectors(8000, 1) });
  const draw = () => times(100, () => scaled(random.vector(8), 2));
  const skip = await memory.calibrateSkip(draw(), { share: 0.5 });
  for (const upTo of [2500, 3500]) {
    const results = await memory.attend(draw(), { skip, upTo, include });
    const skipped = 1 - sum(results.map(({ rows }) => rows.length)) / (100 * upTo);
    t.true(Math.abs(skipped - 0.5) < 0.1, `skipped ${skipped} of ${upTo}`);
  }
});

test('lists go by the routing vectors, and rows that come later join them', async (t) => {
  const corners = [
    [9, 0],
    [0, 9],
    [-9, 0],
    [0, -9],
  ];
  const routing = times(500, (row) => plus(corners[row % 4], random.vector(2), 0.1));
  const part = (start, end) =>
    Object.fromEntries(
      Object.entries({ ...ROWS, routing }).map(([name, all]) => [name, all.slice(start, end)]),
    );
  const [memory, later] = [await holding(t, part(0, 400)), part(400, 500)];
  await memory.optimize({ lists: 4 });
  await memory.append(later.keys, later.values, { routing: later.routing });
  const options = { select: { lists: 1 }, routing: corners, include };
  for (const [at, { rows }] of (await memory.attend(QUERIES.slice(0, 4), options)).entries())
    t.deepEqual(
      [...rows],
      range(0, 500).filter((row) => row % 4 === at),
    );
});

test('a router finds where attention falls when the centroids do not tell', async (t) => {
  const centres = vectors(16).map((centre) => scaled(centre, 3 / norm(centre)));
  const around = (at) => plus(centres[at % 16], random.vector(8), 0.1);
  const rows = { keys: times(640, around), values: vectors(640, 3) };
  const memory = await holding(t, { ...rows, routing: rows.keys });
  // Each query is routed by a vector that points at the wrong cluster.
  const draw = (count) => ({
    queries: times(count, (at) => scaled(around(at), 8)),
    routing: times(count, (at) => around(at + 1)),
  });
  const [sample, { queries, routing }] = [draw(3000), draw(32)];
  await memory.optimize({ lists: 16, sampleQueries: sample.queries, routing: sample.routing });
  const dues = queries.map((query) => attention(rows, query));
  const error = async (by) =>
    errorOf(await memory.attend(queries, { select: { lists: 3, by }, routing }), dues);
  t.true((await error('centroid')) > 0.3);
  t.true((await error('router')) < 0.05, `${await error('router')}`);
  t.is(await error(undefined), await error('router'));
});

/** Values follow from keys, as a model's do, and without that a dipole has nothing to find. */
function relatedRows(count, draw) {
  const [keys, map] = [times(count, draw), vectors(8, 3)];
  return { keys, values: keys.map((key) => plus(mix([...key], map), random.vector(3), 0.3)) };
}

test('a tail is exact for a query at a centre, and for lists of one row', async (t) => {
  const rows = relatedRows(512, clusters(1, 8));
  const memory = await holding(t, rows);
  await memory.optimize({ lists: 10, sampleQueries: [QUERIES[0]] });
  for (const tail of ['monopole', 'dipole']) {
    const [found] = await memory.attend([QUERIES[0]], { select: { lists: 1 }, tail });
    isRead(t, found, attention(rows, QUERIES[0]));
  }
  const few = relatedRows(256, () => random.vector(8));
  const routing = times(256, (row) => [10 * (row % 16), 10 * Math.floor(row / 16)]);
  const singles = await holding(t, { ...few, routing });
  await singles.optimize({ lists: 256 });
  const options = { select: { lists: 0 }, tail: 'dipole', routing: routing.slice(0, 6) };
  for (const [at, found] of (await singles.attend(QUERIES, options)).entries())
    isRead(t, found, attention(few, QUERIES[at]));
});

test("a tail is MuSe's estimate of the lists that are not read", async (t) => {
  const rows = relatedRows(512, (row) => plus(random.vector(8), Array(8).fill(row % 4), 0.5));
  const corners = [
    [9, 0],
    [0, 9],
    [-9, 0],
    [0, -9],
  ];
  const memory = await holding(t, { ...rows, routing: times(512, (row) => corners[row % 4]) });
  const [centre, residual] = vectors(2).map((vector) => scaled(vector, 0.25));
  await memory.optimize({ lists: 4, sampleQueries: [centre], routing: [corners[0]] });
  const [query, members] = [
    plus(centre, residual),
    times(4, (list) => times(128, (at) => 4 * at + list)),
  ];
  const summaries = members.slice(1).map((own) => {
    const [values, keys] = [rows.values, rows.keys].map((of) =>
      attention({ keys: rows.keys, values: of }, centre, own, 1),
    );
    const meanKey = mix(
      Array(128).fill(1 / 128),
      own.map((row) => rows.keys[row]),
    );
    const dipole = mix(
      own.map((row) => dot(plus(rows.keys[row], meanKey, -1), residual) / 128),
      own.map((row) => rows.values[row]),
    );
    return {
      mass: Math.exp(values.logSumExp),
      weight: Math.exp(values.logSumExp + dot(residual, keys.output)),
      value: values.output,
      dipole,
    };
  });
  const mean = (by, of) =>
    scaled(
      mix(
        summaries.map((own) => own[by]),
        summaries.map((own) => own[of]),
      ),
      1 / sum(summaries.map((own) => own[by])),
    );
  const exact = attention(rows, query, members[0], 1);
  const [read, unread] = [Math.exp(exact.logSumExp), sum(summaries.map(({ weight }) => weight))];
  for (const [tail, value] of [
    ['monopole', mean('weight', 'value')],
    ['dipole', plus(mean('weight', 'value'), mean('mass', 'dipole'))],
  ]) {
    const [found] = await memory.attend([query], {
      select: { lists: 1 },
      routing: [corners[0]],
      scale: 1,
      tail,
    });
    const output = scaled(mix([read, unread], [exact.output, value]), 1 / (read + unread));
    isRead(t, found, { output, logSumExp: Math.log(read + unread) });
  }
});

test('on diffuse attention each order of the tail lowers the error', async (t) => {
  const [rows, draw] = [
    relatedRows(2048, clusters(1, 8)),
    clusters(2, 8, { count: 4, spread: 0.3 }),
  ];
  const [memory, queries] = [await holding(t, rows), times(20, draw)];
  await memory.optimize({ lists: 16, sampleQueries: times(200, draw), queryClusters: 4 });
  const [dues, errors] = [queries.map((query) => attention(rows, query)), []];
  for (const tail of ['drop', 'monopole', 'dipole'])
    errors.push(errorOf(await memory.attend(queries, { select: { lists: 2 }, tail }), dues));
  t.true(errors[1] < 0.5 * errors[0] && errors[2] < 0.5 * errors[1], `${errors}`);
});

test('a stream revises its last steps with the blocks that a step loads, and loads no more', async (t) => {
  const [plain, memory] = [await holding(t, ROWS), await holding(t, ROWS)];
  const options = { select: { blocks: 2, by: 'bound' }, include };
  const [stream, picks] = [memory.stream({ ...options, window: 3 }), []];
  const latest = [];
  for (const query of QUERIES) {
    picks.push([...(await plain.attend([query], options))[0].rows]);
    const { results, revisions } = await stream.attend([query]);
    latest.push(results[0]);
    for (const revision of revisions) latest[revision.step] = revision;
  }
  for (const [step, found] of latest.entries()) {
    const due = [...new Set(picks.slice(step, step + 3).flat())].sort((a, b) => a - b);
    t.deepEqual([...found.rows], due);
    isRead(t, found, attention(ROWS, QUERIES[step], due));
  }
  t.is((await memory.stats()).keysRead, (await plain.stats()).keysRead);
  await memory.truncate(100);
  t.deepEqual((await stream.attend([QUERIES[0]])).revisions, []);
});

test('a closed gate reads the window alone, and an open one everything', async (t) => {
  const [memory, window] = [await holding(t, ROWS), [...range(0, 3), ...range(480, 500)]];
  const options = { prefix: 3, recent: 20 };
  await memory.attend(QUERIES, { ...options, gate: false });
  t.like(await memory.stats(), { keysRead: 23, valuesRead: 23 });
  const local = QUERIES.map((query) => attention(ROWS, query, window).logSumExp);
  const enough = sum(local) / 6;
  const opens = local.map((own) => own < enough);
  for (const gate of [opens, { logSumExp: enough }]) {
    for (const [at, found] of (await memory.attend(QUERIES, { ...options, gate })).entries()) {
      t.is(found.escalated, opens[at]);
      isRead(t, found, attention(ROWS, QUERIES[at], opens[at] ? undefined : window));
    }
  }
});

test('keepTop keeps the largest values of keys and of queries', async (t) => {
  const memory = await holding(t, ROWS, { sparse: { keepTop: 3 } });
  const cut = (vector) =>
    vector.map((value, at) => (topK(vector.map(Math.abs), 3).includes(at) ? value : 0));
  const rows = { ...ROWS, keys: ROWS.keys.map(cut) };
  for (const [at, found] of (await memory.attend(QUERIES)).entries())
    isRead(t, found, attention(rows, cut(QUERIES[at])));
});
