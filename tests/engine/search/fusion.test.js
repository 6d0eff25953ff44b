import test from 'ava';
import { fuseRanks } from 'nearlist';
import { fuseRanks as fuseOnClient } from 'nearlist/client';

const hits = (...ids) => ids.map((id, at) => ({ id, distance: at }));

test('fused scores are sums of reciprocal ranks, so agreement beats one first place', (t) => {
  for (const fuse of [fuseRanks, fuseOnClient])
    t.deepEqual(fuse([hits('a', 'b', 1), hits('1', 'c', 'b')]), [
      { id: 'b', score: 1 / 62 + 1 / 63 },
      { id: 'a', score: 1 / 61 },
      { id: '1', score: 1 / 61 },
      { id: 'c', score: 1 / 62 },
      { id: 1, score: 1 / 63 },
    ]);
  t.deepEqual([fuseRanks([]), fuseRanks([[], []])], [[], []]);
});

test('fusion takes weights, an offset and k, keeps metadata and counts a repeat once', (t) => {
  const lists = [hits('a', 'a', 'b', 'c'), [{ id: 'b', metadata: { n: 1 } }]];
  t.deepEqual(fuseRanks(lists, { weights: [1, 3], rankOffset: 0, k: 2 }), [
    { id: 'b', score: 3.5, metadata: { n: 1 } },
    { id: 'a', score: 1 },
  ]);
});

test('fusion refuses what is not lists of hits, and bad options', (t) => {
  for (const [lists, options, code = 'INVALID_ARGUMENT'] of [
    [undefined],
    [hits('a')],
    [[['a']]],
    [[[null]]],
    [[new Array(2)]],
    [[new Array(2 ** 31)], {}, 'LIMIT_EXCEEDED'],
    ...[
      { k: 0 },
      { rankOffset: -1 },
      { weights: [] },
      { weights: [NaN] },
      { weights: [undefined] },
      { limit: 1 },
    ].map((options) => [[hits('a')], options]),
  ])
    t.throws(() => fuseRanks(lists, options), { code });
});
