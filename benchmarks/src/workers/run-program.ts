import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { suitePath } from '../paths.js';
import { anonymousBytes } from '../process-status.js';
import type { PROGRAMS } from './programs.js';

type Programs = typeof PROGRAMS;

export interface Watched<Result> {
  result: Result;
  peakBytes: number;
}

const SAMPLE_MS = 10;

/** Runs one of the programs, and watches the anonymous memory of its whole process. */
export async function runProgram<Name extends keyof Programs>(
  name: Name,
  request: Parameters<Programs[Name]>[0],
): Promise<Watched<Awaited<ReturnType<Programs[Name]>>>> {
  const parameters = [
    suitePath('dist', 'workers', 'program-main.js'),
    name,
    JSON.stringify(request),
  ];
  const running = promisify(execFile)(process.execPath, parameters);
  let peakBytes = 0;
  const timer = setInterval(() => {
    try {
      peakBytes = Math.max(peakBytes, anonymousBytes(running.child.pid));
    } catch {
      // It has just ended.
    }
  }, SAMPLE_MS);
  const { stdout } = await running.finally(() => clearInterval(timer));
  return { result: JSON.parse(stdout) as never, peakBytes };
}
