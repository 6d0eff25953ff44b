import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const COMMAND = fileURLToPath(new URL('../api/cli/main.js', import.meta.url));

/** Runs `nearlist serve` on a free port of loopback, for the length of `work`. */
export async function withLocalServer<T>(
  folder: string,
  flags: string[],
  work: (address: string, pid: number) => Promise<T>,
): Promise<T> {
  const command = [
    COMMAND,
    'serve',
    folder,
    '--json',
    '--port',
    '0',
    '--log-level',
    'error',
    ...flags,
  ];
  const server = spawn(process.execPath, command, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  try {
    const failed = exited.then(() => Promise.reject(new Error('The server did not start.')));
    const [line] = (await Promise.race([
      once(createInterface(server.stdout), 'line'),
      failed,
    ])) as string[];
    return await work((JSON.parse(line) as { address: string }).address, server.pid!);
  } finally {
    server.kill();
    await exited;
  }
}
