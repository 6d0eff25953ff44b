// Tries again what may fail while a server is away, or a leader is being elected.
import { setTimeout } from 'node:timers/promises';
import { NearlistError, throwIfAborted } from '../../engine/errors.js';
import { messageOf } from '../files/faults.js';

/** An election takes NATS up to 9 seconds, and may have to be held again. */
export const PATIENCE_MILLISECONDS = 25_000;
const PAUSE = { first: 10, longest: 250 };

export const unavailable = (message: string, cause?: unknown): NearlistError =>
  new NearlistError('UNAVAILABLE', message, { cause });

/** Ends early, and without an error, if the signal fires. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return setTimeout(milliseconds, undefined, { signal }).catch(() => undefined);
}

/** A signal of ours has the error that callers should get as its reason. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal?.reason instanceof NearlistError) throw signal.reason;
  throwIfAborted(signal);
}

/** Gives what the work gives, or nothing if that takes longer. The work itself goes on. */
export function within<T>(milliseconds: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = globalThis.setTimeout(() => resolve(undefined), milliseconds);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** Repeats an attempt until it succeeds, or fails with a code other than UNAVAILABLE. */
export async function persist<T>(
  failure: string,
  attempt: () => Promise<T>,
  signal?: AbortSignal,
  deadline = (started: number): number => started + PATIENCE_MILLISECONDS,
): Promise<T> {
  const started = performance.now();
  for (let wait = PAUSE.first; ; wait = Math.min(2 * wait, PAUSE.longest)) {
    checkSignal(signal);
    try {
      return await attempt();
    } catch (error) {
      checkSignal(signal);
      if (error instanceof NearlistError && error.code !== 'UNAVAILABLE') throw error;
      if (performance.now() >= deadline(started))
        throw unavailable(`${failure}: ${messageOf(error).replace(/\.$/, '')}.`, error);
    }
    await pause(wait, signal);
  }
}
