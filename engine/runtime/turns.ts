// Long loops on the event loop's thread, cut so that other work runs in between.
import { setImmediate } from 'node:timers/promises';

/** Light work on this many items takes a few milliseconds. */
const ITEMS_PER_TURN = 8192;

/** As `items.map(work)`. */
export async function mapInTurns<Item, Result>(
  items: readonly Item[],
  work: (item: Item, at: number) => Result,
  perTurn = ITEMS_PER_TURN,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at++) {
    if (at > 0 && at % perTurn === 0) await setImmediate();
    results.push(work(items[at], at));
  }
  return results;
}

/** The position of the last item with each key, in the order in which the keys first come. */
export async function lastOfEach<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => string,
): Promise<number[]> {
  const last = new Map<string, number>();
  await mapInTurns(items, (item, at) => last.set(keyOf(item), at));
  return [...last.values()];
}
