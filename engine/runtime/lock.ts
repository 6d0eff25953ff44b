import { unlessAborted } from './abortable.js';

/** Runs pieces of work one at a time, in the order in which they were asked for. */
export class Lock {
  #last: Promise<unknown> = Promise.resolve();

  /** The signal can only give up the wait. Work that has begun must watch it itself. */
  hold<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const turn = this.#last;
    const result = unlessAborted(turn, signal).then(work);
    this.#last = result.catch(() => turn);
    return result;
  }
}

/** A lock for each name, so that a long wait for one holds up no other. */
export class NamedLocks {
  readonly #held = new Map<string, { lock: Lock; holders: number }>();

  /** Whether any work is running or waiting under a name. */
  isHeld(name: string): boolean {
    return this.#held.has(name);
  }

  hold<T>(name: string, work: () => Promise<T>): Promise<T> {
    const held = this.#held.get(name) ?? { lock: new Lock(), holders: 0 };
    this.#held.set(name, held);
    held.holders++;
    return held.lock.hold(work).finally(() => --held.holders === 0 && this.#held.delete(name));
  }

  /** It takes its turn under all the names at once, so two such calls cannot wait for each other. */
  async holdAll<T>(names: string[], work: () => Promise<T>): Promise<T> {
    let release = (): void => undefined;
    const released = new Promise<void>((resolve) => (release = resolve));
    const take = (name: string): Promise<void> =>
      new Promise((taken) => void this.hold(name, () => (taken(), released)));
    await Promise.all(names.map(take));
    return work().finally(release);
  }
}
