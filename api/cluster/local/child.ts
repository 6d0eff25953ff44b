// A process of a local cluster, which can be stopped and started again.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { unavailable } from '../persistence.js';

export class Child {
  #process: ChildProcess | undefined;
  #ended: Promise<string> = Promise.resolve('');

  /** What it writes to standard error is added to `logFile`. */
  constructor(
    readonly title: string,
    readonly logFile: string,
  ) {}

  get pid(): number | undefined {
    return this.#process?.pid;
  }

  /** Starts it, and gives what `ready` gives unless it ends first. */
  protected async launch<T>(
    program: string,
    parameters: string[],
    ready: (process: ChildProcess) => Promise<T>,
  ): Promise<T> {
    const log = openSync(this.logFile, 'a');
    const child = (this.#process = spawn(program, parameters, { stdio: ['ignore', 'pipe', log] }));
    closeSync(log);
    const kill = (): void => void child.kill('SIGKILL');
    process.on('exit', kill);
    this.#ended = new Promise<string>((resolve) => {
      child.once('error', ({ message }) => resolve(message));
      child.once('exit', () => resolve(''));
    }).finally(() => process.off('exit', kill));
    const failed = this.#ended.then((reason) => {
      const said = reason || readFileSync(this.logFile, 'utf8').trim().split('\n').at(-1);
      throw unavailable(`${this.title} did not start: ${said}`);
    });
    return Promise.race([ready(child), failed]);
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    this.#process?.kill(signal);
    await this.#ended;
  }
}
