// The stages of a search that need stored vectors or lists, which only this side can read.
import { kernels, type PackedHits } from '../../rust-kernels/index.js';
import { throwIfAborted } from '../errors.js';
import type { Selected } from '../store/selections.js';
import type { Store } from '../store/store.js';
import { HitReader } from './hits.js';

type Offer = (pages: Buffer) => Promise<void>;

/** Below this many selected rows for each page, fetching their pages beats reading all. */
const SPARSE = 0.1;

/** Gives `offer` each page that holds a selected row, once and in order. */
export async function offerPagesOf(
  store: Store,
  selected: Selected,
  offer: Offer,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { pageRows } = store.rows.head;
  for (let first = 0, some; (some = selected.rows.slots(first, 256)).length > 0;) {
    throwIfAborted(signal);
    await offer(await store.rows.pagesOf(some));
    first = (Math.floor(some[some.length - 1] / pageRows) + 1) * pageRows;
  }
}

/** The same, or every page if that is quicker. `onShare` hears of the share that is done. */
export async function offerSelected(
  store: Store,
  selected: Selected,
  offer: Offer,
  signal: AbortSignal | undefined,
  onShare?: (share: number) => void,
): Promise<void> {
  const { slots, pageRows } = store.rows.head;
  if (selected.count < (SPARSE * slots) / pageRows)
    return offerPagesOf(store, selected, offer, signal);
  for await (const [pages, reached] of store.rows.pages(0, slots)) {
    throwIfAborted(signal);
    await offer(pages);
    onShare?.(reached / slots);
  }
}

/** Runs a native scan of paged lists, fetching those that each step wants. Gives its last step's result. */
export async function scanPaged<T>(
  store: Store,
  generation: number,
  step: (runs: Buffer) => Promise<{ wanted: number[]; result?: T }>,
  signal: AbortSignal | undefined,
): Promise<T | undefined> {
  for (let runs: Buffer = Buffer.alloc(0); ;) {
    throwIfAborted(signal);
    const { wanted, result } = await step(runs);
    if (wanted.length === 0) return result;
    runs = await store.indexRecords.lists(generation, wanted);
  }
}

export async function searchExactly(
  store: Store,
  queries: Float32Array,
  k: number,
  selected: Selected,
  signal: AbortSignal | undefined,
): Promise<PackedHits> {
  const search = new (kernels().ExactSearch)(store.table, queries, k, selected.rows);
  await offerSelected(store, selected, (pages) => search.offer(pages), signal);
  return search.finish();
}

/** Candidates are fetched about this many at a time. */
const FETCHED_ROWS = 2048;

/** Measures each query's candidates on their stored vectors. */
export async function rerankFromDisk(
  store: Store,
  queries: Float32Array,
  candidates: PackedHits,
  k: number,
  signal: AbortSignal | undefined,
): Promise<PackedHits[]> {
  const { dimension } = store.settings;
  const reader = new HitReader(candidates.numbers, candidates.text);
  const parts: PackedHits[] = [];
  for (let first = 0; !reader.isDone;) {
    throwIfAborted(signal);
    const [slots, counts]: number[][] = [[], []];
    while (!reader.isDone && slots.length < FETCHED_ROWS)
      counts.push(reader.next(Infinity, slots).length);
    const own = queries.subarray(first * dimension, (first += counts.length) * dimension);
    const pages = await store.rows.pagesOf(slots);
    parts.push(
      await store.table.rerank(own, Uint32Array.from(slots), Uint32Array.from(counts), pages, k),
    );
  }
  return parts;
}
