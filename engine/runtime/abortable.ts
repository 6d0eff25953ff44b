import { throwIfAborted } from '../errors.js';

/** Stops waiting when the signal fires. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  let wake: () => void;
  return new Promise<void>((resolve) => {
    wake = () => resolve();
    work.then(wake, wake);
    if (signal.aborted) wake();
    signal.addEventListener('abort', wake);
  }).then(() => {
    signal.removeEventListener('abort', wake);
    throwIfAborted(signal);
    return work;
  });
}
