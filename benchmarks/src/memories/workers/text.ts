import { type Collection, open } from 'nearlist';
import { secondsOf, upkeepAtRest } from '../../in-process.js';
import { answerCalls } from '../../workers/replies.js';
import { ENGLISH, readList } from '../text/corpora.js';

const database = await open(process.argv[2]);
let rows: Collection;

await answerCalls({
  async build({ corpus }: { corpus: string }) {
    const texts = await readList(corpus);
    // Every row needs a vector, which these searches do not read.
    rows = await database.createCollection(corpus, { dimension: 1, metric: 'l2', text: ENGLISH });
    await rows.load({
      ids: texts.map((_, id) => id),
      vectors: Float32Array.from(texts, (_, id) => id),
      metadata: texts.map((text) => ({ text })),
    });
    await upkeepAtRest(rows);
    return { rows: texts.length };
  },

  async search({ queries }: { queries: string }) {
    const texts = await readList(queries);
    const ids: unknown[][] = [];
    const seconds = await secondsOf(async () => {
      for (const text of texts) {
        const hits = await rows.search({ text });
        ids.push(hits.map(({ id }) => id));
      }
    });
    return { seconds: seconds / texts.length, ids };
  },
});
await database.close();
