// Bounds the calls that the server holds, and their bytes.
import { NearlistError, overLimit } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import { InFlight } from '../../../engine/portable.js';
import { AnswerQueue, AnswerRoom } from './answer-room.js';

/**
 * Answers that outgrow their estimates share this much of the capacity again. It is apart from the
 * rest, so that they never cause a small call to be refused.
 */
const LARGE_ANSWERS_SHARE = 1 / 4;
/** An answer of this size never waits, whatever its estimate. */
const SMALL_ANSWER_BYTES = 64 << 10;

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
  readonly largeAnswers: AnswerQueue;

  constructor(readonly capacity: Capacity) {
    this.largeAnswers = new AnswerQueue(capacity.bytes * LARGE_ANSWERS_SHARE);
  }

  /** An answer that outgrows both its estimate and `receivableBytes` fails with `RoomNeeded`. */
  admit(receivableBytes?: number): Ticket {
    if (this.held.calls >= this.capacity.calls)
      throw overloaded(`${this.held.calls} calls in progress`);
    return new Ticket(this, receivableBytes);
  }
}

/** One call's share. It is given back when the call has closed and its work has stopped. */
export class Ticket {
  readonly #controller = new AbortController();
  /** Fires when nobody is waiting for an answer any more. */
  readonly signal: AbortSignal = this.#controller.signal;
  #room: AnswerRoom | undefined;
  #bytes = 0;
  #users = 1;
  #isOpen = true;

  constructor(
    readonly admission: Admission,
    readonly receivableBytes?: number,
  ) {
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

  /** Holds the estimated bytes of the call's next answer, in place of those of its last. */
  roomFor(estimate: number): AnswerRoom {
    const { capacity, largeAnswers } = this.admission;
    const most = Math.min(capacity.bytes, LIMITS.batchBytes);
    const free = Math.min(most, Math.max(estimate, SMALL_ANSWER_BYTES));
    const limits = { free, most, receivable: this.receivableBytes };
    this.#room?.release();
    this.#room = new AnswerRoom(largeAnswers, limits, this.signal, this.hold(estimate));
    return this.#room;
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
    this.#room?.release();
    const { held, inFlight } = this.admission;
    [held.calls, held.bytes] = [held.calls - 1, held.bytes - this.#bytes];
    inFlight.leave();
  }
}
