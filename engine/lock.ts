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
