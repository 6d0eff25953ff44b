import { type Hit, open, type SparseVector } from 'nearlist';
import { secondsOf } from '../../in-process.js';
import { cachePath } from '../../paths.js';
import { answerCalls } from '../../workers/replies.js';
import { bm25Vectors } from '../bm25-vectors.js';

const database = await open(cachePath('bm25', 'nearlist'));
const openSeconds = await secondsOf(() => database.collection('entries'));
const entries = await database.collection('entries', { sparse: true });

await answerCalls({
  describe: async () => ({ ...(await entries.stats()), openSeconds }),

  async search({ queries, single }: { queries: string; single: boolean }) {
    const vectors = await bm25Vectors(queries);
    let results: Hit<SparseVector>[][] = [];
    const seconds = await secondsOf(async () => {
      if (!single) results = await entries.searchBatch(vectors);
      else for (const vector of vectors) results.push(await entries.search(vector));
    });
    return {
      seconds: seconds / vectors.length,
      ids: results.map((hits) => hits.map(({ id }) => id)),
    };
  },
});
await database.close();
