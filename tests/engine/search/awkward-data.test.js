import test from 'ava';
import { indexedPlaceWith, placeWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

function transformed(change, options) {
  const draw = clusters(1, 12, options);
  return (at) => draw().map((value) => change(value, at));
}

const CASES = [
  ['values near 1e-20', METRICS, () => transformed((value) => value * 1e-20)],
  ['values near 1e20', METRICS, () => transformed((value) => value * 1e20)],
  ['an offset of 1,000', ['l2', 'dot'], () => transformed((value) => value + 1000)],
  ['an offset of 20', ['cosine'], () => transformed((value) => value + 20)],
  ['tight, far-apart clusters', ['l2'], () => transformed((value) => value, { spread: 1e-3 })],
  ['tight clusters', ['cosine', 'dot'], () => transformed((value) => value, { spread: 0.02 })],
  ['identical rows', METRICS, () => () => Float32Array.of(3, -1, 2, 5)],
  ['two dimensions', ['l2', 'dot'], () => clusters(2, 2)],
  [
    'a few rows 100 times longer',
    ['dot', 'l2'],
    () => transformed((value, at) => (at % 200 === 199 ? 100 * value : value)),
  ],
];

for (const [name, metrics, makeDraw] of CASES) {
  for (const metric of metrics) {
    test(`${metric} keeps its recall and its distances with ${name}`, async (t) => {
      const draw = makeDraw();
      const [rows, queries] = [drawRows(2500, draw), times(100, draw)];
      const [{ docs }, oracle] = [await placeWith(t, rows, { metric }), new Oracle(metric, rows)];
      await oracle.judge(docs, queries.slice(0, 10), { exact: true });
      await docs.optimize();
      await probes(t, docs, queries[0], { probes: 3 });
      await oracle.judge(docs, queries.slice(0, 10), { probes: 3 });
      await oracle.judge(docs, queries.slice(0, 10), { exact: true });
      oracle.check(queries[0], await docs.search(queries[0]), 10);
      atLeast(t, await oracle.judge(docs, queries), 0.93);
    });
  }
}

for (const metric of METRICS) {
  test(`${metric} copes with queries and new rows on another scale than the index`, async (t) => {
    const draw = clusters(3, 12);
    const scaled = (factor) => draw().map((value) => value * factor);
    const rows = drawRows(2000, draw);
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const late = [1e-30, 1e-10, 1e10, 1e30].map((factor) => ({
      id: `${factor}`,
      vector: scaled(factor),
    }));
    const queries = [1e-30, 1e-10, 1, 1e10, 1e30].map(scaled);
    await t.notThrowsAsync(new Oracle(metric, rows).judge(docs, queries));
    await docs.upsert(late);
    const oracle = new Oracle(metric, [...rows, ...late]);
    await t.notThrowsAsync(oracle.judge(docs, queries));
    await t.notThrowsAsync(oracle.judge(docs, queries, { exact: true }));
  });
}
