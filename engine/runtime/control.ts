import { type Control, kernels } from '../../rust-kernels/index.js';
import { throwIfAborted } from '../errors.js';

const POLL_MILLISECONDS = 100;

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
