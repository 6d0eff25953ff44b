// Keeps a stream of upkeep events open while anything listens to them.
import { setTimeout } from 'node:timers/promises';
import { type ErrorCode, NearlistError, warn } from '../../../engine/errors.js';
import { Listeners } from '../../../engine/portable.js';
import type { UpkeepEvent } from '../../../engine/types.js';
import type { Calling } from './connection.js';

const RETRY_MILLISECONDS = 1000;

export class Watch {
  readonly listeners = new Listeners();
  /** Set until the server has begun to send events, so that a later call can wait for that. */
  starting: Promise<void> | undefined;
  #controller: AbortController | undefined;

  constructor(
    readonly connection: Calling,
    readonly collection: string,
  ) {}

  /** To be called when the listeners have changed. */
  review(): void {
    if (this.listeners.count === 0) return this.stop();
    if (this.#controller) return;
    const { signal } = (this.#controller = new AbortController());
    this.starting = new Promise<void>((started) => void this.#follow(signal, started)).then(
      () => (this.starting = undefined),
    );
  }

  async #follow(signal: AbortSignal, started: () => void): Promise<void> {
    for (let hasWarned = false; !signal.aborted;) {
      try {
        for await (const { event } of this.connection.stream(
          'watchUpkeep',
          [{ collection: this.collection }],
          signal,
        )) {
          started();
          hasWarned = false;
          if (event !== '') this.#tell(event);
        }
      } catch (error) {
        if (!signal.aborted && !hasWarned)
          warn(`Upkeep events are being missed: ${(error as Error).message}`);
        hasWarned = true;
      }
      started();
      await setTimeout(RETRY_MILLISECONDS, undefined, { ref: false });
    }
  }

  #tell(text: string): void {
    const { error, ...event } = JSON.parse(text) as Omit<UpkeepEvent, 'error'> & {
      error?: { code: ErrorCode; message: string };
    };
    this.listeners.tell({
      ...event,
      ...(error && { error: new NearlistError(error.code, error.message) }),
    });
  }

  stop(): void {
    this.#controller?.abort();
    this.#controller = undefined;
  }
}
