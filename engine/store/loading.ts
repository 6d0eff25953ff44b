// Fills a new table: it maps the segment files, and replays from LevelDB what they do not cover.
// Nothing is trained or encoded. A file that cannot be used is left out, and its part is replayed too.
import { kernels } from '../../rust-kernels/index.js';
import { emptyHead } from '../../storage/head.js';
import { type IndexParts, IndexRecords } from '../../storage/index-records.js';
import { RowRecords } from '../../storage/row-records.js';
import {
  filesWithout,
  namesIn,
  NO_FILES,
  type SegmentFiles,
} from '../../storage/segment-folder.js';
import { corrupt } from '../../storage/storage-error.js';
import { unpackAs } from '../../storage/unpacking.js';
import { damagedSegmentIn, isUnread, warn } from '../errors.js';
import type { CollectionSettings } from '../input/settings.js';
import { type Calibration, CALIBRATION, type IndexSummary, SUMMARY } from './index-summary.js';
import { budgetedBytes } from './sealing-policy.js';
import { CACHED_BYTES, type IndexCopy, type Resources, Store } from './store.js';
import type { Exclusive } from './write-queue.js';

/** With this many rows to replay, an opening leaves their metadata for the background, if their vectors fit in memory. */
const MANY_ROWS = 8192;

async function loadRows(
  store: Store,
  { rows: files, deaths }: SegmentFiles,
  isAwaited: boolean,
): Promise<void> {
  const { table, rows, sealer, settings } = store;
  const { replay, head } = rows;
  const { folder } = sealer;
  if (files.length > 0)
    await store.follow(table.adoptRows(files.map(({ name }) => folder.pathOf(name))));
  if (store.counts.slots > head.slots || (files.length > 0 && !deaths))
    throw corrupt('the head record does not match its segment files');
  const first = store.counts.slots;
  const fits =
    store.budget === undefined && 4 * settings.dimension * (head.slots - first) <= CACHED_BYTES / 2;
  const hurries = isAwaited && fits && head.slots - first >= MANY_ROWS;
  // The next rows are read while these are added.
  let adding: Promise<void> | undefined;
  try {
    for await (const replayed of replay.rows(first, Boolean(settings.sparse), hurries)) {
      await adding;
      if (!hurries) await sealer.keepUp();
      adding = store.follow(table.publish(store.nativeRows(replayed)));
      adding.catch(() => undefined);
    }
  } finally {
    await adding;
  }
  if (head.slots - first >= MANY_ROWS) await store.releaseFreeMemory();
  if (deaths) await store.follow(table.applyDeaths(folder.pathOf(deaths.name)));
  for await (const removed of replay.removals(deaths?.removals ?? 0))
    await store.follow(table.remove(removed));
  // The floor was stored before the last write pushed rows out of the window.
  await store.follow(table.expire(head.floor, settings.window.rows));
}

/** Gives the table an index with no rows yet. */
async function loadModel(store: Store, summary: IndexSummary, parts: IndexParts): Promise<void> {
  const { table, settings } = store;
  // It is decoded on another thread meanwhile.
  const loaded = table.loadModel(parts.model, settings.index.rerank, summary.settledSlots);
  loaded.catch(() => undefined);
  const calibration = unpackAs<Calibration>(
    parts.calibration,
    CALIBRATION,
    'the calibration of the index',
  );
  const index = { summary, calibration, generation: store.rows.head.generation };
  await store.follow(loaded, index);
  if (settings.index.online) await store.follow(table.loadOnline(parts.online));
}

/** Gives whether the lists are whole. */
async function loadLists(
  store: Store,
  { entryBytes }: IndexSummary,
  file: SegmentFiles['lists'],
): Promise<boolean> {
  const { table, indexRecords, sealer } = store;
  const { generation, entries } = store.rows.head;
  if (file) await store.follow(table.adoptLists(sealer.folder.pathOf(file.name), file.slots));
  const codes = file
    ? indexRecords.appendedCodes(generation, file.slots)
    : indexRecords.codes(generation);
  for await (const runs of codes) {
    await store.follow(table.addCodes(runs));
    if (!file && store.counts.unsealedEntries * entryBytes > budgetedBytes(store.budget))
      await sealer.spill((spilled) => table.spillLists(spilled));
  }
  await store.follow(table.freezeLists());
  return store.counts.entries === entries;
}

/** Gives the name of a file that turns out not to fit the records, if one does. */
async function load(
  store: Store,
  files: SegmentFiles,
  isAwaited: boolean,
): Promise<string | undefined> {
  const { table, rows, indexRecords, sealer } = store;
  const { generation, slots, index: summary } = rows.head;
  const { lists } = files;
  if (lists && (lists.generation !== generation || lists.slots > slots)) return lists.name;
  sealer.files = files;
  sealer.isLoading = true;
  // Known before any row is replayed, since a backup or a replica lacks every file.
  const missing = await sealer.folder.sweep(files, kernels().KEPT_FIELDS);
  if (missing !== undefined) return missing;
  await loadRows(store, files, isAwaited);
  if (summary) {
    const parts = await indexRecords.parts(generation);
    await loadModel(store, summary, parts);
    if (!(await loadLists(store, summary, lists))) {
      // An older version of nearlist, under a memory budget, stores later codes elsewhere.
      if (lists) return lists.name;
      throw corrupt('a chunk of an inverted list is missing');
    }
    await store.startCompactRows();
    if (parts.learned.length > 0) await store.follow(table.loadLearned(parts.learned));
  }
  await store.expire();
  return undefined;
}

async function loadStore(
  resources: Resources,
  settings: CollectionSettings,
  rows: RowRecords<IndexSummary>,
  given: SegmentFiles,
  isAwaited = false,
): Promise<Store> {
  if (rows.head.coded && !rows.head.index)
    throw corrupt('the head record names no index for its codes');
  for (let files = given; ;) {
    const store = new Store(resources, settings, rows);
    const unusable = await load(store, files, isAwaited).catch(async (error: unknown) => {
      const name = damagedSegmentIn(error);
      if (name !== undefined && namesIn(files).includes(name)) return name;
      await store.free();
      throw error;
    });
    if (unusable === undefined) return store;
    await store.free();
    files = filesWithout(files, unusable);
  }
}

export async function openStore(
  resources: Resources,
  settings: CollectionSettings,
  space: number,
): Promise<Store> {
  const rows = await RowRecords.open<IndexSummary>(resources.records, space, SUMMARY);
  const store = await loadStore(resources, settings, rows, rows.head.segments ?? NO_FILES, true);
  // A failure here is also that of every call that needs the metadata, which reports it.
  store.described = store.describe();
  store.described.catch(() => undefined);
  store.sealer.isLoading = false;
  store.sealer.review();
  return store;
}

/** Given an index, the store keeps only codes. */
export async function createStore(
  resources: Resources,
  settings: CollectionSettings,
  space: number,
  index?: IndexCopy,
): Promise<Store> {
  const head = emptyHead<IndexSummary>(
    index?.summary.entryBytes ?? settings.dimension,
    index !== undefined,
  );
  const rows = new RowRecords(resources.records, space, head);
  if (!index) {
    await rows.commit({});
    return new Store(resources, settings, rows);
  }
  const records = new IndexRecords(resources.records, space);
  await rows.commit({ generation: 1, index: index.summary }, records.partChanges(1, index), [
    records.spareChange(index),
  ]);
  const store = new Store(resources, settings, rows);
  await loadModel(store, index.summary, index).catch(async (error: unknown) => {
    await store.free();
    throw error;
  });
  return store;
}

/** Makes a damaged file again from LevelDB, unless that has been done. Writes must be held back. */
export function rebuildSegment(store: Store, name: string): Promise<void> {
  return store.sealer.replaceFiles(async (files) => {
    if (!namesIn(files).includes(name)) return files;
    warn(
      `The segment file "${store.sealer.folder.pathOf(name)}" is damaged, and is being made again. Check the disk.`,
    );
    // Only the files that the head names are sure to come with all their rows' deaths.
    const sound = filesWithout(store.rows.head.segments ?? NO_FILES, name);
    const fresh = await loadStore(store.resources, store.settings, store.rows, sound);
    try {
      await fresh.sealer.settle();
      await fresh.sealer.stop();
      await store.follow(store.table.takeSegmentsOf(fresh.table));
      return fresh.sealer.files;
    } finally {
      await fresh.free();
    }
  });
}

/** Runs work again whenever it meets a damaged segment file or unread metadata, once that is mended. */
export async function despiteDamage<T>(
  store: Store,
  exclusive: Exclusive,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  for (const rebuilt: string[] = []; ;) {
    try {
      return await work(store);
    } catch (error) {
      if (isUnread(error)) {
        await store.described;
        continue;
      }
      const name = damagedSegmentIn(error);
      if (name === undefined || rebuilt.includes(name)) throw error;
      rebuilt.push(name);
      await exclusive(() => rebuildSegment(store, name));
    }
  }
}
