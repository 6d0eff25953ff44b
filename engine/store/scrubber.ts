// Paces the scrub of a database, and remembers what it found.
import type { Records } from '../../storage/records.js';
import { scrub } from '../../storage/scrub.js';
import { publicError, warn } from '../errors.js';
import type { Timer } from '../runtime/clock.js';
import type { Scheduler } from '../runtime/scheduler.js';

/** A short-lived process is left alone. */
const FIRST_WAIT_MILLISECONDS = 60_000;
const REPEAT_MILLISECONDS = 24 * 3600_000;
/** About 4 MB a second, and never more than 25,000 records. */
const PACE = { bytesPerMillisecond: 4096, leastMilliseconds: 10 };

export class Scrubber {
  /** What is wrong with the database, once the scrub has found anything. It then stops. */
  damage: string | null = null;
  #timer: Timer | undefined;
  #step: Promise<void> | undefined;
  #isStopped = false;

  constructor(
    readonly records: Records,
    readonly scheduler: Scheduler,
  ) {
    this.#schedule(FIRST_WAIT_MILLISECONDS, scrub(records));
  }

  #schedule(delay: number, steps: AsyncGenerator<number, void>): void {
    if (this.#isStopped) return;
    this.#timer = this.scheduler.book(
      { lane: 'files', delay },
      () => (this.#step = this.#advance(steps)),
    );
  }

  async #advance(steps: AsyncGenerator<number, void>): Promise<void> {
    try {
      const { done, value: bytes } = await steps.next();
      if (done) this.#schedule(REPEAT_MILLISECONDS, scrub(this.records));
      else
        this.#schedule(Math.max(PACE.leastMilliseconds, bytes / PACE.bytesPerMillisecond), steps);
    } catch (error) {
      this.damage = (publicError(error) as Error).message;
      warn(`The database at "${this.records.path}" cannot all be read: ${this.damage}`);
    }
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#timer?.cancel();
    await this.#step;
  }
}
