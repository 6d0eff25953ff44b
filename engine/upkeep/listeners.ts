// Those who listen to a collection's upkeep.
import { invalid, overLimit, show, warn } from '../errors.js';
import { oneOf } from '../input/values.js';
import { LIMITS } from '../limits.js';
import type { UpkeepEvent } from '../types.js';

type Listener = (event: UpkeepEvent) => unknown;

function readListener(event: unknown, listener: unknown): Listener {
  oneOf(event, 'the event', ['upkeep']);
  if (typeof listener === 'function') return listener as Listener;
  throw invalid(`the listener must be a function, not ${show(listener)}.`);
}

export class Listeners {
  readonly #listeners = new Set<Listener>();

  get count(): number {
    return this.#listeners.size;
  }

  add(event: unknown, listener: unknown): void {
    const checked = readListener(event, listener);
    if (this.#listeners.size >= LIMITS.listeners)
      throw overLimit(
        `a collection takes at most ${LIMITS.listeners} listeners. Remove some with off().`,
      );
    this.#listeners.add(checked);
  }

  remove(event: unknown, listener: unknown): void {
    this.#listeners.delete(readListener(event, listener));
  }

  tell(event: UpkeepEvent): void {
    for (const listener of [...this.#listeners]) {
      (async () => listener({ ...event }))().catch((error: unknown) =>
        warn(
          `A listener to upkeep failed: ${error instanceof Error ? error.message : show(error)}`,
        ),
      );
    }
  }
}
