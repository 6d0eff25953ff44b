import type { Timing } from './protocol.js';

export async function timed<T>(work: () => T | Promise<T>): Promise<[T, Timing]> {
  const cpuStart = process.cpuUsage();
  const start = performance.now();
  const result = await work();
  const seconds = (performance.now() - start) / 1e3;
  const { user, system } = process.cpuUsage(cpuStart);
  return [result, { seconds, cpuSeconds: (user + system) / 1e6 }];
}
