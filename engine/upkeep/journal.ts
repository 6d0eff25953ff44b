// Keeps count of upkeep, and tells listeners of it.
import { invalid, overLimit, publicError, show } from '../errors.js';
import { oneOf } from '../input/values.js';
import { LIMITS } from '../limits.js';
import type { UpkeepEvent, UpkeepTask } from '../types.js';
import type { Due } from './policy.js';

type Listener = (event: UpkeepEvent) => unknown;

export function warn(message: string): void {
  process.emitWarning(message, 'NearlistWarning');
}

function readListener(event: unknown, listener: unknown): Listener {
  oneOf(event, 'the event', ['upkeep']);
  if (typeof listener === 'function') return listener as Listener;
  throw invalid(`the listener must be a function, not ${show(listener)}.`);
}

export class Journal {
  readonly completed: Record<UpkeepTask, number> = {
    refresh: 0,
    rebalance: 0,
    train: 0,
    compact: 0,
  };
  current: Due | undefined;
  readonly #listeners = new Set<Listener>();

  listen(event: unknown, listener: unknown): void {
    const checked = readListener(event, listener);
    if (this.#listeners.size >= LIMITS.listeners)
      throw overLimit(
        `a collection takes at most ${LIMITS.listeners} listeners. Remove some with off().`,
      );
    this.#listeners.add(checked);
  }

  unlisten(event: unknown, listener: unknown): void {
    this.#listeners.delete(readListener(event, listener));
  }

  #tell(event: UpkeepEvent): void {
    for (const listener of [...this.#listeners]) {
      (async () => listener({ ...event }))().catch((error: unknown) =>
        warn(
          `A listener to upkeep failed: ${error instanceof Error ? error.message : show(error)}`,
        ),
      );
    }
  }

  /** Runs a task. One that gives `retrainBecause` has cancelled itself. */
  async record<
    Outcome extends { changes?: UpkeepEvent['changes']; retrainBecause?: string } | void,
  >(due: Due, signal: AbortSignal, work: () => Promise<Outcome>): Promise<Outcome> {
    const [{ task, reason }, started] = [(this.current = due), performance.now()];
    const tell = (details: Pick<UpkeepEvent, 'phase' | 'changes' | 'error'>): void =>
      this.#tell({ task, reason, milliseconds: performance.now() - started, ...details });
    tell({ phase: 'start' });
    try {
      const outcome = await work().finally(() => (this.current = undefined));
      if (outcome?.retrainBecause) tell({ phase: 'cancel' });
      else {
        this.completed[task]++;
        tell({ phase: 'end', ...outcome });
      }
      return outcome;
    } catch (error) {
      tell(
        signal.aborted
          ? { phase: 'cancel' }
          : { phase: 'error', error: publicError(error) as Error },
      );
      throw error;
    }
  }
}
