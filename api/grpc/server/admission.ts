// Bounds the calls that the server holds, and their bytes.
import { NearlistError, overLimit } from '../../../engine/errors.js';
import { InFlight } from '../../../engine/portable.js';

export interface Capacity {
  calls: number;
  /** Of the requests that have arrived, and of the answers that they will need. */
  bytes: number;
}

export const overloaded = (what: string): NearlistError =>
  new NearlistError(
    'RESOURCE_EXHAUSTED',
    `the server has ${what}. Try again shortly, with fewer calls at a time.`,
  );

export const stopping = (): NearlistError =>
  new NearlistError('UNAVAILABLE', 'the server is stopping.');

export class Admission {
  readonly held = { calls: 0, bytes: 0 };
  readonly inFlight = new InFlight();

  constructor(readonly capacity: Capacity) {}

  admit(): Ticket {
    if (this.held.calls >= this.capacity.calls)
      throw overloaded(`${this.held.calls} calls in progress`);
    return new Ticket(this);
  }
}

/** One call's share. It is given back when the call has closed and its work has stopped. */
export class Ticket {
  readonly #controller = new AbortController();
  /** Fires when nobody is waiting for an answer any more. */
  readonly signal: AbortSignal = this.#controller.signal;
  #bytes = 0;
  #users = 1;
  #isOpen = true;

  constructor(readonly admission: Admission) {
    admission.held.calls++;
    admission.inFlight.enter();
  }

  /** Gives a function that releases the bytes early. */
  hold(bytes: number): () => void {
    const { held, capacity } = this.admission;
    if (this.#users === 0) return () => undefined;
    if (bytes > capacity.bytes)
      throw overLimit(
        `the call needs about ${bytes} bytes, and the server's limit is ${capacity.bytes}. Ask for less at a time.`,
      );
    if (held.bytes + bytes > capacity.bytes)
      throw overloaded(`${held.bytes} bytes of calls in progress`);
    const change = (by: number): void => {
      if (this.#users > 0) [this.#bytes, held.bytes] = [this.#bytes + by, held.bytes + by];
    };
    change(bytes);
    return () => change(-bytes);
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    if (!this.#isOpen) throw new NearlistError('ABORTED', 'the call has ended.');
    this.#users++;
    try {
      return await work();
    } finally {
      this.#leave();
    }
  }

  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    if (this.#users > 1) this.#controller.abort();
    this.#leave();
  }

  #leave(): void {
    if (--this.#users > 0) return;
    const { held, inFlight } = this.admission;
    [held.calls, held.bytes] = [held.calls - 1, held.bytes - this.#bytes];
    inFlight.leave();
  }
}
