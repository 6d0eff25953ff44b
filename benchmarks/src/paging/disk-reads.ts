import { existsSync, readFileSync, statSync } from 'node:fs';

/**
 * How many reads the device that holds `path` has completed, for any process. It is undefined
 * where the file system has no block device of its own.
 */
export function diskReads(path: string): number | undefined {
  const { dev } = statSync(path);
  const major = (dev >>> 8) & 0xfff;
  const minor = (dev & 0xff) | ((dev >>> 12) & 0xfff00);
  const counters = `/sys/dev/block/${major}:${minor}/stat`;
  return existsSync(counters) ? parseInt(readFileSync(counters, 'utf8')) : undefined;
}
