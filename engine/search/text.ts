// Searches the words of a store's rows. Each hit's distance is its BM25 score, negated.
import type { AnyHit } from '../calls/descriptions.js';
import type { SearchRequest } from '../calls/search-options.js';
import { freeBytesOf } from '../input/room.js';
import { withControl } from '../runtime/control.js';
import { mayRunInline } from '../runtime/turns.js';
import { HitReader, INLINE, inlineBytes } from '../store/packed.js';
import { unpackHits } from '../store/reading.js';
import type { Store } from '../store/store.js';

/** Gives nothing if it has to take the long way. */
function searchNow(store: Store, request: SearchRequest, text: string): AnyHit[] | undefined {
  const { k, filter, include, room, signal } = request;
  if (k > INLINE.hits || signal?.aborted || !store.isResident || !mayRunInline()) return undefined;
  const applied = filter && store.filters.estimateNow(filter);
  if (filter && !applied) return undefined;
  const mostBytes = Math.min(INLINE.columnBytes, freeBytesOf(room));
  const ids = store.table.searchTextNow(
    text,
    k,
    inlineBytes.bytes,
    include,
    mostBytes,
    applied?.native,
  );
  const reader = ids === null ? undefined : new HitReader(inlineBytes, ids, store.settings);
  return reader?.lacksColumns ? undefined : reader?.next();
}

async function searchLater(store: Store, request: SearchRequest, text: string): Promise<AnyHit[]> {
  const { k, filter, include, room, signal } = request;
  const packed = await store.filters.applying(filter, signal, (own) =>
    withControl(signal, (control) =>
      store.table.searchText(text, k, include, freeBytesOf(room), control, own),
    ),
  );
  return (await unpackHits(store, [packed], { columns: include, room, signal }))[0];
}

export async function searchText(
  store: Store,
  request: SearchRequest,
  text: string,
): Promise<AnyHit[]> {
  const { maxDistance } = request;
  const hits = searchNow(store, request, text) ?? (await searchLater(store, request, text));
  return maxDistance === undefined ? hits : hits.filter(({ distance }) => distance <= maxDistance);
}
