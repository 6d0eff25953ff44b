import { throwIfAborted } from './errors.js';

/** Waits for a promise that never rejects, unless the signal aborts first. */
async function unlessAborted(turn: Promise<unknown>, signal: AbortSignal): Promise<void> {
  throwIfAborted(signal);
  await new Promise((resolve) => {
    signal.addEventListener('abort', resolve);
    void turn.then(resolve).then(() => signal.removeEventListener('abort', resolve));
  });
  throwIfAborted(signal);
}

/** Runs pieces of work one at a time, in the order in which they were asked for. */
export class Lock {
  #last: Promise<unknown> = Promise.resolve();

  /** The signal can only give up the wait. Work that has begun must watch it itself. */
  hold<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const turn = this.#last;
    const result = (signal ? unlessAborted(turn, signal) : turn).then(work);
    this.#last = result.catch(() => turn);
    return result;
  }
}
