import { conditionOf, type FilterKind } from '../../requests/conditions.js';
import { answerCalls } from '../../workers/replies.js';
import { readDocuments, readQueries } from '../text/corpora.js';
import { type HybridDriver, type HybridStore, K } from '../text/hybrid-store.js';

interface Round {
  filter: FilterKind;
  effort: number;
}

const ROUND_MILLISECONDS = 1500;

const [engine, folder] = process.argv.slice(2);
const { driver } = (await import(`../text/hybrid-stores/${engine}.js`)) as { driver: HybridDriver };
const queries = await readQueries();
let store: HybridStore | undefined;
let calls = 0;

await answerCalls({
  async build() {
    await driver.build(folder, await readDocuments());
    return {};
  },

  async open() {
    store = await driver.open(folder);
    return { depth: driver.depth, version: await driver.version() };
  },

  async nearest({ filter, effort, count }: Round & { count: number }) {
    const ids: number[][] = [];
    for (let at = 0; at < count; at++)
      ids.push(await store!.nearest(queries[at], conditionOf(filter, at)!, effort));
    return { ids };
  },

  async search({ filter, effort }: Round) {
    const first = calls;
    const start = performance.now();
    while (performance.now() - start < ROUND_MILLISECONDS) {
      const query = queries[calls % queries.length];
      const hits = await store!.search(query, conditionOf(filter, calls++)!, effort);
      if (hits.length !== K) throw new Error(`A search gave ${hits.length} hits.`);
    }
    return { seconds: (performance.now() - start) / 1e3 / (calls - first) };
  },
});
await store?.close();
