// Moves a window of time along.
import type { Counts } from '../../rust-kernels/index.js';
import { clock, type Timer } from '../runtime/clock.js';

/** A row is gone within this share of the window after its time is up, and within a second. */
const GRACE = { share: 0.01, milliseconds: 1000 };
const LONGEST_TIMER = 2 ** 31 - 1;

export class Expiry {
  readonly #grace: number;
  #dueAt = Infinity;
  #timer: Timer | undefined;
  #running: Promise<void> | undefined;
  #isStopped = false;

  /** `expire` must take out the rows whose time is up, and lead to a `review`. */
  constructor(
    readonly milliseconds: number,
    readonly expire: () => Promise<void>,
  ) {
    this.#grace = Math.min(GRACE.milliseconds, GRACE.share * milliseconds);
  }

  /** Whether a read has to wait for `run`, because the timer has fallen behind. */
  get isOverdue(): boolean {
    return clock.now() >= this.#dueAt + this.#grace;
  }

  /** To be called after every change to the store. */
  review({ oldestTime = Infinity }: Counts): void {
    const dueAt = oldestTime + this.milliseconds;
    if (this.#isStopped || (dueAt === this.#dueAt && this.#timer)) return;
    this.#timer?.cancel();
    this.#dueAt = dueAt;
    const fire = (): void => {
      this.#timer = undefined;
      // A failure here is also that of the next read, which reports it.
      this.run().catch(() => undefined);
    };
    const wait = dueAt + this.#grace / 2 - clock.now();
    this.#timer = clock.after(Math.max(1, Math.min(LONGEST_TIMER, wait)), fire);
  }

  run(): Promise<void> {
    return (this.#running ??= this.expire().finally(() => (this.#running = undefined)));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#timer?.cancel();
    await this.#running?.catch(() => undefined);
  }
}
