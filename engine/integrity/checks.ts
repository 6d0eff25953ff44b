// Reads everything that one collection holds.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { spaceRange } from '../../storage/keys.js';
import { corrupt, CORRUPT_REMEDY } from '../../storage/storage-error.js';
import { unpackAs } from '../../storage/unpacking.js';
import { type NearlistError, publicError } from '../errors.js';
import type { CollectionSettings } from '../input/settings.js';
import { despiteDamage, openStore } from '../store/loading.js';
import { readSome, slotsOf } from '../store/reading.js';
import type { Resources, Store } from '../store/store.js';
import { SPARE_INDEX } from '../store/stored-shapes.js';
import { alreadyExclusive } from '../store/write-queue.js';

const CHECKED_BYTES = 64 << 20;

/** What an error says is damaged. Any other error is thrown again. */
export function damageIn(error: unknown): string {
  const { code, message } = publicError(error) as NearlistError;
  if (code !== 'CORRUPT') throw error;
  return message.replace(`. ${CORRUPT_REMEDY}`, '');
}

/** The segment files must be whole, and hold just what the records do. */
async function compareSegments(store: Store): Promise<void> {
  const { table, rows, indexRecords, settings } = store;
  const { replay, head } = rows;
  while (!(await table.checkMoreFiles(CHECKED_BYTES)));
  for await (const replayed of replay.rows(0, Boolean(settings.sparse)))
    await table.compareRows(store.nativeRows(replayed));
  for await (const removed of replay.removals(0))
    if ((await table.findDead(removed)).length < removed.length)
      throw corrupt('a deleted row is live');
  let entries = 0;
  if (store.index)
    for await (const runs of indexRecords.codes(head.generation))
      entries += await table.countCodes(runs);
  if (entries !== head.entries) throw corrupt('a chunk of an inverted list is missing');
}

async function readThrough(store: Store): Promise<void> {
  const { rows, indexRecords, counts } = store;
  await store.described;
  // Reading is what checks them.
  for await (const entries of rows.records.read(spaceRange(rows.space))) void entries;
  await compareSegments(store);
  const live = await store.filters.select();
  for (let slots of slotsOf(live))
    while (slots.length > 0) slots = slots.subarray((await readSome(store, slots)).length);
  live.free();
  await store.sample();
  if (rows.head.coded)
    unpackAs(await indexRecords.spare(), SPARE_INDEX, 'the spare copy of the index');
  if (store.index && counts.entries < counts.live) throw corrupt('some rows are in no list');
}

/** Gives a collection's rows, or throws what is wrong with it. */
export async function checkCollection(
  resources: Resources,
  { settings, space }: CatalogueEntry<CollectionSettings>,
): Promise<number> {
  const store = await openStore(resources, settings, space);
  await despiteDamage(store, alreadyExclusive, readThrough).finally(() => store.close());
  return store.counts.live;
}
