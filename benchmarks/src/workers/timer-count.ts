import { createHook } from 'node:async_hooks';

/**
 * The most timers that were alive at once while `work` ran. A hook also sees the timers that do not
 * keep the process alive, which `getActiveResourcesInfo` leaves out. It slows every promise.
 */
export async function mostTimersDuring(work: () => Promise<unknown>): Promise<number> {
  const timers = new Set<number>();
  let most = 0;
  const hook = createHook({
    init(id, type) {
      if (type === 'Timeout') timers.add(id);
    },
    destroy: (id) => void timers.delete(id),
  });
  // `destroy` is called some time after a timer is cleared, and always before the next timer fires.
  const sampler = setInterval(() => (most = Math.max(most, timers.size)), 10);
  hook.enable();
  await work().finally(() => {
    hook.disable();
    clearInterval(sampler);
  });
  return most;
}
