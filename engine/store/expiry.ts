// Moves a window of time along.
import { clock, type Timer } from '../runtime/clock.js';
import type { Scheduler } from '../runtime/scheduler.js';

/** A row is gone within this share of the window after its time is up, and within a second. */
const GRACE = { share: 0.01, milliseconds: 1000 };

export class Expiry {
  readonly #grace: number;
  #dueAt = Infinity;
  #timer: Timer | undefined;
  #running: Promise<void> | undefined;

  /** `expire` must take out the rows whose time is up, and lead to a `review`. */
  constructor(
    readonly milliseconds: number,
    readonly scheduler: Scheduler,
    readonly expire: () => Promise<void>,
  ) {
    this.#grace = Math.min(GRACE.milliseconds, GRACE.share * milliseconds);
  }

  /** Whether a read has to wait for `run`, because the timer has fallen behind. */
  get isOverdue(): boolean {
    return clock.now() >= this.#dueAt + this.#grace;
  }

  /** Takes the time at which the oldest row was written. With none, nothing is booked. */
  review(oldestTime = Infinity): void {
    const dueAt = oldestTime + this.milliseconds;
    if (dueAt === this.#dueAt && this.#timer) return;
    this.#timer?.cancel();
    this.#dueAt = dueAt;
    if (dueAt === Infinity) return;
    const delay = Math.max(1, dueAt + this.#grace / 2 - clock.now());
    this.#timer = this.scheduler.book({ lane: 'prompt', delay }, () => {
      this.#timer = undefined;
      // A failure here is also that of the next read, which reports it.
      return this.run().catch(() => undefined);
    });
  }

  run(): Promise<void> {
    return (this.#running ??= this.expire().finally(() => (this.#running = undefined)));
  }
}
