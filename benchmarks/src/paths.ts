import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export { cachePath } from '../../dist/examples/cache-folder.js';

/** A path inside the `benchmarks` folder. */
export function suitePath(...parts: string[]): string {
  return join(fileURLToPath(new URL('..', import.meta.url)), ...parts);
}
