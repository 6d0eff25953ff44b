// Answers one search of any kind from a collection's store.
import type { AnyHit, RequestOf } from '../calls/descriptions.js';
import { Column } from '../calls/fields.js';
import { invalid, show } from '../errors.js';
import { encodeIds } from '../input/ids.js';
import type { Query } from '../input/query.js';
import type { Room } from '../input/room.js';
import { joinVectors, type VectorRows } from '../input/vector-rows.js';
import type { Shape } from '../input/vectors.js';
import type { CurrentStore } from '../store/current-store.js';
import { liveSlots } from '../store/edits.js';
import { readSome } from '../store/reading.js';
import type { Store } from '../store/store.js';
import type { AnyVector, Stored } from '../types.js';
import { answer } from './answers.js';
import { composeSearch, isComposed } from './composed.js';
import { runNow } from './executor.js';
import { searchText } from './text.js';

type Search = RequestOf<'search'>;

/** A search of several steps is tried this often among writes, before it holds them back. */
const UNGUARDED_TRIES = 2;

/** The vector of a query, or that of the row whose id it has. */
export async function vectorOf(
  store: Store,
  { vector, id }: Query,
): Promise<VectorRows | undefined> {
  if (id === undefined) return vector;
  const [row] = await readSome(store, await liveSlots(store, encodeIds([id])), Column.vector);
  return joinVectors([row.vector as Stored<AnyVector>]);
}

async function searchPlainly(store: Store, request: Search): Promise<AnyHit[]> {
  const { vector, text } = request.query;
  if (!vector) return searchText(store, request, text as string);
  return (runNow(store, request, vector, 1) ?? (await answer(store, request, vector)).hits)[0];
}

/** Runs work again until no write has become visible during it, so that its steps see the same rows. */
async function atOneMoment(
  current: CurrentStore,
  store: Store,
  room: Room | undefined,
  work: (room: Room | undefined) => Promise<AnyHit[]>,
): Promise<AnyHit[]> {
  for (let tries = 0; tries < UNGUARDED_TRIES; tries++) {
    const { followed } = store;
    await followed;
    const hits = await work(room);
    if (store.followed === followed) return hits;
  }
  // Whoever has the room may be waiting for this lock, so room is asked for only afterwards.
  let needed = 0;
  const owed = room && {
    bytes: room.bytes,
    reserve: async (bytes: number) => void (needed += bytes),
  };
  const hits = await current.exclusive(() => work(owed));
  if (needed > 0) await room?.reserve(needed);
  return hits;
}

export function searchOnce(current: CurrentStore, given: Search, shape: Shape): Promise<AnyHit[]> {
  return current.using(async (store) => {
    const { text } = given.query;
    if (text !== undefined && !store.settings.text)
      throw invalid(
        `${store.rows.head.position ? 'the collection' : `collection ${show(shape.name)}`} has no text to search. Name the fields that hold it, as in configure({ text: { fields: ['body'] } }) or import --text-field body.`,
      );
    const vector = await vectorOf(store, given.query);
    const request = { ...given, query: { vector, text } };
    if (!isComposed(request)) return searchPlainly(store, request);
    const compose = (room: Room | undefined): Promise<AnyHit[]> =>
      composeSearch({ ...request, room }, (plain) => searchPlainly(store, plain), shape);
    const hasSteps = request.groupBy || (vector && text !== undefined);
    return hasSteps ? atOneMoment(current, store, request.room, compose) : compose(request.room);
  });
}
