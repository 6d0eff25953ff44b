import test from 'ava';
import { placeWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { times } from '../../fixtures/random.js';
import { topics, WORKLOADS } from '../../fixtures/workloads.js';

async function shortlisted(t, metric = 'l2') {
  const { rows, sampleQueries, drawRow, drawQuery } = WORKLOADS.shortlists();
  const { docs } = await placeWith(t, rows, { metric });
  await docs.optimize({ sampleQueries, learn: ['shortlists'] });
  return { docs, rows, oracle: new Oracle(metric, rows), drawRow, drawQuery };
}

/** The share of the queries that are answered without scanning a list. */
async function shareListed(docs, queries) {
  let listed = 0;
  for (const query of queries) {
    const { plan, actual } = await docs.explain(query);
    if (plan.kind === 'probe' && actual.lists === 0) listed++;
  }
  return listed / queries.length;
}

for (const metric of ['l2', 'cosine', 'dot']) {
  test(`${metric} shortlists leave far queries to the index, then follow them and meet recall`, async (t) => {
    const { docs, oracle, drawRow, drawQuery } = await shortlisted(t, metric);
    atLeast(t, await shareListed(docs, times(40, drawQuery)), 0.8, 'the share listed');
    const drawMoved = topics(99);
    const moved = times(60, drawMoved);
    t.is(await shareListed(docs, moved), 0);
    // Setting the candidates by hand turns the shortlists off, and changes nothing else.
    const { candidates } = (await docs.explain(moved[0])).plan;
    const far = [...moved, ...times(60, drawRow)];
    t.deepEqual(await docs.searchBatch(far), await docs.searchBatch(far, { candidates }));

    for (let batch = 0; batch < 5; batch++) {
      await docs.searchBatch(times(2048, drawMoved));
      // It waits its turn behind the moving of the shortlists.
      await docs.optimize();
    }
    // Which queries it follows depends on timing, so the share varies from run to run.
    atLeast(t, await shareListed(docs, moved), 0.6, 'the share listed');
    atLeast(t, await oracle.judge(docs, moved), 0.93);
  });
}

test('a search for more hits than a shortlist holds probes the index, however low the recall', async (t) => {
  const { docs, oracle, drawQuery } = await shortlisted(t);
  const queries = times(20, drawQuery);
  const options = { k: 100, recall: 0.3 };
  await probes(t, docs, queries[0], options);
  atLeast(t, await oracle.judge(docs, queries, options), 0.28);
});

test('a shortlist that deletes have thinned is passed over until it has been filled again', async (t) => {
  const { docs, rows, drawQuery } = await shortlisted(t);
  const query = drawQuery();
  t.is(await shareListed(docs, [query]), 1);
  const removed = idsOf(await docs.search(query, { k: 60, exact: true }));
  await docs.delete(removed);
  const oracle = new Oracle(
    'l2',
    rows.filter(({ id }) => !removed.includes(id)),
  );
  t.is(await shareListed(docs, [query]), 0);
  oracle.check(query, await docs.search(query), 10);

  await docs.searchBatch(times(2048, drawQuery));
  await docs.optimize();
  t.is(await shareListed(docs, [query]), 1);
  atLeast(t, await oracle.judge(docs, times(60, drawQuery)), 0.93);
});
