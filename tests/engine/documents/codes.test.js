// A patched row keeps the code that it had.
import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { idsOf } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const INDEXES = {
  'the default codes': { metric: 'l2' },
  'codes of 8 bits': { metric: 'cosine', index: { bits: 8, codebooks: 6 } },
  'norm codes': { metric: 'dot', index: { codebooks: 9, normCodebooks: 2 } },
  'codes alone': { metric: 'l2', storeVectors: false },
};

for (const [name, { index, ...options }] of Object.entries(INDEXES)) {
  test(`with ${name}, a patch leaves the distance of every row's code as it was`, async (t) => {
    const draw = clusters(5, 48);
    // The later values are small, so that the index drops some axes.
    const narrow = () => draw().map((value, at) => value / (1 + (at * at) / 50));
    const rows = drawRows(2000, narrow);
    const place = await indexedPlaceWith(t, rows, {
      ...options,
      index: { ...index, rerank: 'none' },
    });
    await place.docs.pauseUpkeep();
    const queries = times(3, narrow);
    const byCodes = async () => {
      const lists = await place.docs.searchBatch(queries, { k: 2000, probes: 1e6 });
      return lists.map((hits) => hits.sort((a, b) => a.id - b.id));
    };
    const before = await byCodes();
    // Crowding into few lists would make strays of rows that were encoded again.
    const crowd = idsOf(await place.docs.search(queries[0], { k: 300 }));
    for (let round = 0; round < 3; round++)
      t.is(await place.docs.patch(crowd, { set: { round } }), 300);
    t.is((await place.docs.stats()).index.strays, 0);
    await place.reopen();
    (await byCodes()).forEach((hits, query) => {
      const scale = Math.max(...hits.map(({ distance }) => Math.abs(distance)));
      const errors = hits.map(({ distance }, at) =>
        Math.abs(distance - before[query][at].distance),
      );
      t.is(hits.length, 2000);
      t.true(Math.max(...errors) < 1e-3 * scale, `${Math.max(...errors)} of ${scale}`);
    });
  });
}
