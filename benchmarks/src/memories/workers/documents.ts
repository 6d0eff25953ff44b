import { type Collection, type ListOptions, open } from 'nearlist';
import { secondsOf, upkeepAtRest } from '../../in-process.js';
import { priceOf, tenantOf, timeOf } from '../../requests/fields.js';
import { answerCalls } from '../../workers/replies.js';
import { DIMENSION, ENGLISH, readDocuments, readList } from '../text/corpora.js';

const BATCH_ROWS = 50_000;
const PAGES = 9;
const WALKS = 100;

const database = await open(process.argv[2]);
const listed = new Map<number, Collection>();

function* syntheticBatches(rows: number) {
  for (let first = 0; first < rows; first += BATCH_ROWS) {
    const ids = Array.from({ length: BATCH_ROWS }, (_, at) => first + at);
    yield {
      ids,
      vectors: Float32Array.from(ids),
      metadata: ids.map((id) => ({ tenant: tenantOf(id), time: timeOf(id), price: priceOf(id) })),
    };
  }
}

await answerCalls({
  /** Until the first answer, so that no work is left for later. */
  async load({ corpus, withText }: { corpus: string; withText: boolean }) {
    const { ids, vectors, metadata } = await readDocuments();
    const texts = await readList(corpus);
    const fields = metadata.map((own, id) => ({ ...own, text: texts[id] }));
    const vector = vectors.subarray(0, DIMENSION);
    const seconds = await secondsOf(async () => {
      const rows = await database.createCollection('loaded', {
        dimension: DIMENSION,
        metric: 'cosine',
        ...(withText && { text: ENGLISH }),
      });
      await rows.load({ ids, vectors, metadata: fields });
      await upkeepAtRest(rows);
      await (withText ? rows.search({ text: 'word', vector }) : rows.search(vector));
    });
    await database.dropCollection('loaded');
    return { seconds, rows: ids.length };
  },

  async fill({ rows }: { rows: number }) {
    const collection = await database.createCollection(`listed-${rows}`, {
      dimension: 1,
      metric: 'l2',
    });
    await collection.load(syntheticBatches(rows));
    await upkeepAtRest(collection);
    listed.set(rows, collection);
    return {};
  },

  async list({ rows, options }: { rows: number; options: ListOptions }) {
    const seconds = await secondsOf(async () => {
      for (let walk = 0; walk < WALKS; walk++) {
        let cursor: string | undefined;
        for (let page = 0; page < PAGES; page++)
          ({ cursor } = await listed.get(rows)!.list({ ...options, cursor }));
      }
    });
    return { seconds: seconds / (WALKS * PAGES) };
  },
});
await database.close();
