import test from 'ava';
import { indexedPlaceWith, settled } from '../../fixtures/database.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

test('a reopened collection that is only searched in large batches gets its rerank rows', async (t) => {
  // Opening makes the rerank rows of the first 2 MiB of vectors, and these are twice that.
  const rows = 8192;
  const dimension = 128;
  const draw = clusters(1, dimension);
  const place = await indexedPlaceWith(t, drawRows(rows, draw));
  const docs = await place.reopen();
  const halfPrecisionBytes = 2 * rows * dimension;
  t.true((await docs.stats()).memoryBytes < halfPrecisionBytes);

  await docs.searchBatch(times(50, draw));
  await settled(docs, ({ memoryBytes }) => memoryBytes >= halfPrecisionBytes);
});
