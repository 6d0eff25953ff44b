import { setTimeout as sleep } from 'node:timers/promises';

/** The handler of a worker's `collect` call. */
export async function collectGarbage(): Promise<object> {
  // Native memory is freed by finalizers, which run after a collection.
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc?.();
    await sleep(20);
  }
  return {};
}
