import type { Exclusive } from '../store/write-queue.js';
import type { OptimizeProgress } from '../types.js';

/** What a piece of upkeep is given to work with. */
export interface Job {
  signal: AbortSignal;
  /** Never throws. */
  report(stage: OptimizeProgress['stage'], done: number, total: number): void;
  exclusive: Exclusive;
}

/** Work catches up with writes until it is this close, and then holds them back to finish. */
const CLOSE_ENOUGH_ROWS = 5000;
/** Writers that are faster than the catching up are held back after this many rounds. */
const MOST_ROUNDS = 4;

/** `step` takes in every write so far, and gives how many have come since it began. */
export async function catchUp(behind: number, step: () => Promise<number>): Promise<void> {
  for (let round = 0; round < MOST_ROUNDS && behind > CLOSE_ENOUGH_ROWS; round++)
    behind = await step();
}
