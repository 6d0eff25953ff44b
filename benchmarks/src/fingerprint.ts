import { createHash } from 'node:crypto';

/** A short name for a cache entry that changes whenever its inputs do. */
export function fingerprint(inputs: unknown): string {
  return createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 12);
}
