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

/** Calls that are answered on the event loop's thread stop for a turn of it after this long. */
const TURN_MILLISECONDS = 4;

/** When the first such call of this turn began. The event loop is shared by every collection. */
let turnBegan: number | undefined;

/** Whether one more short call may be answered on the event loop's thread before its next turn. */
export function mayRunInline(): boolean {
  if (turnBegan !== undefined) return performance.now() - turnBegan < TURN_MILLISECONDS;
  turnBegan = performance.now();
  globalThis.setImmediate(() => (turnBegan = undefined));
  return true;
}
