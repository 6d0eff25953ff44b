// Keeps count of upkeep, and tells listeners of it.
import { publicError } from '../errors.js';
import type { UpkeepEvent, UpkeepTask } from '../types.js';
import { Listeners } from './listeners.js';
import type { Due } from './policy.js';

export class Journal {
  readonly completed: Record<UpkeepTask, number> = {
    refresh: 0,
    rebalance: 0,
    train: 0,
    compact: 0,
  };
  current: Due | undefined;
  readonly listeners = new Listeners();

  /** Runs a task. One that gives `retrainBecause` has cancelled itself. */
  async record<
    Outcome extends { changes?: UpkeepEvent['changes']; retrainBecause?: string } | void,
  >(due: Due, signal: AbortSignal, work: () => Promise<Outcome>): Promise<Outcome> {
    const { task, reason } = (this.current = due);
    const started = performance.now();
    const tell = (details: Pick<UpkeepEvent, 'phase' | 'changes' | 'error'>): void =>
      this.listeners.tell({ task, reason, milliseconds: performance.now() - started, ...details });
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
