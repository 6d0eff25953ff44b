import { type Control, kernels } from '../../rust-kernels/index.js';
import { throwIfAborted } from '../errors.js';

const POLL_MILLISECONDS = 100;

export type Report<Stage> = (stage: Stage, done: number, total: number) => void;

/** Runs a long native call that a signal can stop, and passes on how far it has got. */
export async function withControl<T>(
  signal: AbortSignal | undefined,
  call: (control: Control) => Promise<T>,
  onPercent?: (percent: number) => void,
): Promise<T> {
  throwIfAborted(signal);
  const control = new (kernels().Control)();
  const cancel = (): void => control.cancel();
  const timer = onPercent && setInterval(() => onPercent(control.percent()), POLL_MILLISECONDS);
  signal?.addEventListener('abort', cancel);
  try {
    return await call(control);
  } finally {
    clearInterval(timer);
    signal?.removeEventListener('abort', cancel);
    // Takes the place of the native error, which does not know the signal's reason.
    throwIfAborted(signal);
  }
}

/**
 * Runs work that reports to a caller's callback. If that throws, or `failure` is aborted, the work
 * is stopped and the call fails with that error.
 */
export async function withProgress<Stage, T>(
  given: AbortSignal | undefined,
  onProgress: ((progress: { stage: Stage; done: number; total: number }) => void) | undefined,
  work: (signal: AbortSignal, report: Report<Stage>, failure: AbortController) => Promise<T>,
): Promise<T> {
  const failure = new AbortController();
  const signal = given ? AbortSignal.any([given, failure.signal]) : failure.signal;
  const report: Report<Stage> = (stage, done, total) => {
    try {
      if (!signal.aborted) onProgress?.({ stage, done, total });
    } catch (error) {
      failure.abort(error);
    }
  };
  return work(signal, report, failure).finally(() => failure.signal.throwIfAborted());
}
