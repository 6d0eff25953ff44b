import { InFlight } from '../runtime/in-flight.js';
import { Lock } from '../runtime/lock.js';

/** Lets reads run together and a change run alone. Each sees the changes that were asked for before it. */
export class SharedLock {
  readonly #turns = new Lock();
  readonly #readers = new InFlight();
  #waiting = 0;

  async read<T>(work: () => Promise<T>): Promise<T> {
    if (this.#waiting === 0) this.#readers.enter();
    else await this.#queue(async () => this.#readers.enter());
    try {
      return await work();
    } finally {
      this.#readers.leave();
    }
  }

  write<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue(() => this.#readers.drained().then(work));
  }

  #queue<T>(work: () => Promise<T>): Promise<T> {
    this.#waiting++;
    return this.#turns.hold(work).finally(() => this.#waiting--);
  }
}
