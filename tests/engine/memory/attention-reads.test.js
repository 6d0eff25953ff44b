// The invariant of every read: its exact part is softmax over the rows that it reports, and the
// others weigh no more than it says.
import test from 'ava';
import { dot, logSumExp } from '../../fixtures/algebra.js';
import { attention, holding, isRead, range } from '../../fixtures/attention.js';
import { clusters, Random, times } from '../../fixtures/random.js';

const ROWS = 333;
const SELECTIONS = [
  { select: 'all' },
  ...[0, 3].flatMap((blocks) => ['mean', 'bound'].map((by) => ({ select: { blocks, by } }))),
  ...['centroid', 'router'].flatMap((by) =>
    ['drop', 'monopole', 'dipole'].map((tail) => ({ select: { lists: 3, by }, tail })),
  ),
  { select: { votes: { k: 2, keep: 5, span: 7 } } },
];
const SKIPS = [{}, { skip: 0.05 }, { skip: { factor: 100 } }];
const WINDOWS = [
  {},
  { prefix: 5, recent: 20 },
  { recent: 20, gate: [true, false, true, false, true] },
  { prefix: 20, recent: 3, gate: { logSumExp: 4 } },
];
/** Some leave every block and list empty, or most of them. */
const ENDS = [undefined, [0, 1, 30, 290, ROWS], 300];

/** Keys and queries whose logits lie around `offset`. */
function dataAround(offset, hasRouting) {
  const [random, draw] = [new Random(offset), clusters(3, 7, { count: 6 })];
  const keys = times(ROWS, () => Float32Array.of(...draw(), 40));
  const query = () => Float32Array.of(...draw(), (offset * Math.sqrt(8)) / 40);
  const routes = (count) => (hasRouting ? times(count, () => random.vector(3)) : undefined);
  return {
    rows: { keys, values: times(ROWS, () => random.vector(5)), routing: routes(ROWS) },
    sample: { sampleQueries: times(64, query), routing: routes(64) },
    steps: times(3, () => ({ queries: times(5, query), routing: routes(5) })),
  };
}

function holds(t, rows, query, result, { prefix = 0, recent = 0, upTo = ROWS }) {
  const read = [...result.rows];
  const isOrdered = read.every((row, at) => row < upTo && !(row <= read[at - 1]));
  const window = [...range(0, Math.min(prefix, upTo)), ...range(Math.max(0, upTo - recent), upTo)];
  t.true(isOrdered && window.every((row) => read.includes(row)), `${read} up to ${upTo}`);
  const due = attention(rows, query, read);
  isRead(t, result.exact ?? result, due);
  t.true(result.output.every(Number.isFinite));
  const all = logSumExp(rows.keys.slice(0, upTo).map((key) => dot(query, key) / Math.sqrt(8)));
  const missed = upTo === 0 ? 0 : -Math.expm1(due.logSumExp - all);
  const { missedMassBound: bound } = result;
  t.true(missed <= bound + 1e-12 && bound <= 1, `missed ${missed}, and the bound is ${bound}`);
  if (read.length === upTo) t.is(bound, 0);
}

const endOf = (upTo, at) => (Array.isArray(upTo) ? upTo[at] : upTo);

for (const [offset, hasRouting] of [
  [0, false],
  [1000, true],
  [-1000, false],
]) {
  const { rows, sample, steps } = dataAround(offset, hasRouting);
  const trained = async (t) => {
    const memory = await holding(t, rows);
    await memory.optimize({ lists: 12, router: true, queryClusters: 3, ...sample });
    return memory;
  };

  test(`every combination reads what it reports, with logits near ${offset}`, async (t) => {
    const [memory, [{ queries, routing }]] = [await trained(t), steps];
    for (const method of SELECTIONS.flatMap((own) => SKIPS.map((skip) => ({ ...own, ...skip })))) {
      for (const options of WINDOWS.flatMap((own) => ENDS.map((upTo) => ({ ...own, upTo })))) {
        const all = { ...method, ...options, routing, include: ['rows'] };
        for (const [at, result] of (await memory.attend(queries, all)).entries())
          holds(t, rows, queries[at], result, { ...options, upTo: endOf(options.upTo, at) });
      }
    }
  });

  test(`every revision reads what it reports, with logits near ${offset}`, async (t) => {
    const memory = await trained(t);
    let revised = 0;
    for (const selection of SELECTIONS.slice(1, -1)) {
      for (const { gate, ...options } of WINDOWS.map((own, at) => ({ ...own, ...SKIPS[at] }))) {
        const stream = memory.stream({ ...selection, ...options, window: 3, include: ['rows'] });
        for (const [step, { queries, routing }] of steps.entries()) {
          const { results, revisions } = await stream.attend(queries, {
            routing,
            gate,
            upTo: 300 + step,
          });
          for (const result of [
            ...results.map((own, query) => ({ ...own, step, query })),
            ...revisions,
          ]) {
            const query = steps[result.step].queries[result.query];
            holds(t, rows, query, result, { ...options, upTo: 300 + result.step });
          }
          revised += revisions.length;
        }
      }
    }
    t.true(revised > 100);
  });

  test(`sparse keys read as the dense ones they stand for, with logits near ${offset}`, async (t) => {
    const thinned = (vector) => vector.map((value, at) => (at < 7 && value ** 2 < 1 ? 0 : value));
    const sparse = (vector) => {
      const indices = range(0, 8).filter((at) => vector[at] !== 0);
      return { indices, values: indices.map((at) => vector[at]) };
    };
    const [keys, queries] = [rows.keys.map(thinned), steps[0].queries.map(thinned)];
    const own = { keys, values: rows.values };
    const memory = await holding(
      t,
      { ...own, keys: keys.map(sparse) },
      { keyDimension: 8, sparse: true },
    );
    for (const skip of SKIPS) {
      for (const options of WINDOWS.flatMap((own) => ENDS.map((upTo) => ({ ...own, upTo })))) {
        const all = { ...skip, ...options, include: ['rows'] };
        for (const [at, result] of (await memory.attend(queries.map(sparse), all)).entries())
          holds(t, own, queries[at], result, { ...options, upTo: endOf(options.upTo, at) });
      }
    }
  });
}
