import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Runs a program with its output on stderr, and rejects unless it succeeds. */
export async function runCommand(program: string, args: string[], cwd?: string): Promise<void> {
  const child = spawn(program, args, { cwd, stdio: ['ignore', 2, 2] });
  const [code] = (await once(child, 'exit')) as [number | null];
  if (code !== 0) throw new Error(`This command failed: ${[program, ...args].join(' ')}`);
}
