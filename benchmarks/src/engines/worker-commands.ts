import { suitePath } from '../paths.js';
import { pythonWith } from '../python-environment.js';

/** Starts `python/peers/<module>.py`. */
export async function pythonWorker(module: string, requirements: string): Promise<string[]> {
  return [await pythonWith(['base', requirements]), suitePath('python', 'worker.py'), module];
}

/** Starts `src/adapters/<module>.ts`. */
export function nodeWorker(module: string): string[] {
  return [process.execPath, '--expose-gc', suitePath('dist', 'workers', 'node-worker.js'), module];
}

/** Starts `src/requests/stores/<module>.ts`. */
export function requestWorker(module: string): string[] {
  const script = suitePath('dist', 'workers', 'request-worker.js');
  return [process.execPath, '--expose-gc', script, module];
}
