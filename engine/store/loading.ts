// Fills a new table from a store's records. Nothing is trained or encoded.
import type { IndexParts } from '../../storage/index-records.js';
import type { Change } from '../../storage/records.js';
import { unpackAs } from '../../storage/shapes.js';
import { corrupt } from '../../storage/storage-error.js';
import { joinSparse } from '../input/vector-rows.js';
import type { Calibration } from '../search/calibration.js';
import type { IndexSummary } from './index-summary.js';
import type { Store } from './store.js';
import { CALIBRATION } from './stored-shapes.js';

const NOTHING = Buffer.alloc(0);

async function loadIds(store: Store): Promise<void> {
  const { table, rows } = store;
  await store.follow(table.reserve(rows.head.slots));
  for await (const writes of rows.ids()) {
    for (const [firstSlot, { times }] of writes) store.times?.add(firstSlot, times);
    const ids = Buffer.concat(writes.map(([, record]) => record.ids));
    await store.follow(table.publish(ids, NOTHING, NOTHING, NOTHING));
  }
  if (store.counts.slots !== rows.head.slots)
    throw corrupt('a record of ids does not match its count');
  for await (const removed of rows.removals()) await store.follow(table.remove(removed));
  // The floor was stored before the last write pushed rows out of the window.
  await store.follow(table.expire(rows.head.floor, store.settings.window.rows));
}

/** Gives the table an index with no rows yet. */
export async function loadModel(
  store: Store,
  summary: IndexSummary,
  parts: IndexParts,
): Promise<void> {
  const { table, settings } = store;
  const calibration = unpackAs<Calibration>(
    parts.calibration,
    CALIBRATION,
    'the calibration of the index',
  );
  const index = { summary, calibration, generation: store.rows.head.generation };
  await store.follow(
    table.loadModel(parts.model, settings.index.rerank, summary.settledSlots),
    index,
  );
  if (settings.index.online) await store.follow(table.loadOnline(parts.online));
}

/** A paged list is read from its own chunks alone, so codes that were stored by write move there. */
async function fileAppendedCodes({ rows, indexRecords }: Store, entryBytes: number): Promise<void> {
  const { generation } = rows.head;
  for await (const entries of indexRecords.appendedCodes(generation)) {
    const runs = Buffer.concat(entries.map(([, codes]) => codes));
    const chunks = indexRecords.chunkChanges(generation, rows.head.chunks, runs, entryBytes);
    await rows.commit(
      { chunks: rows.head.chunks + chunks.length },
      chunks,
      entries.map(([key]): Change => [key]),
    );
  }
}

export async function load(store: Store): Promise<void> {
  const { table, rows, indexRecords } = store;
  const { slots, generation, entries, coded, index: summary } = rows.head;
  if (coded && !summary) throw corrupt('the head record names no index for its codes');
  await loadIds(store);
  if (store.postingLists)
    for await (const vectors of rows.sparseVectors())
      await store.postingLists.append(joinSparse(vectors));

  const parts = summary && (await indexRecords.parts(generation));
  if (summary && parts) {
    await loadModel(store, summary, parts);
    if (store.budget) await fileAppendedCodes(store, summary.entryBytes);
    for await (const codes of indexRecords.codes(generation))
      await store.follow(table.publish(NOTHING, NOTHING, codes, NOTHING));
    if (store.counts.entries !== entries) throw corrupt('a chunk of an inverted list is missing');
  }
  await store.limitUnindexedRows(slots);
  if (store.counts.resident >= 0) {
    for await (const [pages] of rows.pages(0, slots))
      await store.follow(table.publish(NOTHING, pages, NOTHING, NOTHING));
  }
  if (parts?.learned.length) await store.follow(table.loadLearned(parts.learned));
  await store.expire();
  await store.releaseFreeMemory();
}
