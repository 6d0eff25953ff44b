// Slows the writers of a collection while its compaction is behind them, so that dead rows cannot pile up.
import { clock } from '../runtime/clock.js';
import type { Store } from '../store/store.js';

/**
 * What may be written from when a compaction falls due until the old store is deleted. The store and
 * its copy then hold under three times the live rows, which leaves LevelDB room to rewrite its tables.
 */
const ROOM = { share: 1 / 6, leastBytes: 1 << 20 };
/** A compaction is not expected to go faster than this. */
const BYTES_PER_MILLISECOND = 16 << 10;

export class Throttle {
  isSlowing = false;
  /** While upkeep is behind: since when, and how many rows have been admitted. */
  #backlog: { began: number; rows: number } | undefined;
  /** How long the last backlog lasted. */
  #lasted = 0;
  #admittedAt = 0;
  #wake: (() => void) | undefined;

  /** Only for as long as upkeep is under way or about to be, since a writer may wait for `release`. */
  engage(): void {
    this.#backlog ??= { began: clock.monotonic(), rows: 0 };
  }

  release(): void {
    if (this.#backlog) this.#lasted = clock.monotonic() - this.#backlog.began;
    this.#backlog = undefined;
    this.isSlowing = false;
    this.#wake?.();
  }

  /** Resolves when so many rows may be written. It serves one writer at a time. */
  async admit(rows: number, { counts, rows: { head } }: Store): Promise<void> {
    const backlog = this.#backlog;
    if (!backlog) return;
    const now = clock.monotonic();
    const rowBytes = head.rowBytes / head.slots || 1;
    const left = Math.max(ROOM.share * counts.live, ROOM.leastBytes / rowBytes) - backlog.rows;
    const least = (counts.live * rowBytes) / BYTES_PER_MILLISECOND;
    // The room that is left is spread over the time that is expected, so pauses grow as it runs out.
    const pause = (rows / left) * Math.max(least, this.#lasted, now - backlog.began);
    backlog.rows += rows;
    if (rows < left) this.#admittedAt = Math.max(now, this.#admittedAt + pause);
    // Pauses that are too short for a timer add up.
    if (rows < left && this.#admittedAt < now + 1) return;
    this.isSlowing = true;
    await new Promise<void>((wake) => {
      this.#wake = wake;
      if (rows < left) clock.after(this.#admittedAt - now, wake);
    });
  }
}
