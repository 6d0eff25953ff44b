import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { anonymousBytes, statusField } from '../process-status.js';
import { type Calls, REPLY_DESCRIPTOR } from './protocol.js';

const KEPT_LOG_CHARACTERS = 2000;

/** A long-lived process that holds one engine, pinned to as many cores as it has threads. */
export class WorkerProcess {
  private readonly child: ChildProcess;
  private readonly replies: AsyncIterator<string, undefined>;
  private readonly closed: Promise<unknown>;
  private log = '';

  constructor(
    private readonly name: string,
    command: string[],
    threads: number,
  ) {
    const cores = allowedCores().slice(-threads).join(',');
    this.child = spawn('taskset', ['--cpu-list', cores, ...command], {
      env: workerEnvironment(threads),
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
    });
    const remember = (text: unknown) => {
      this.log = (this.log + String(text)).slice(-KEPT_LOG_CHARACTERS);
    };
    this.child.on('error', remember);
    this.child.stdin?.on('error', remember);
    this.child.stdout?.on('data', remember);
    this.child.stderr?.on('data', remember);
    this.closed = new Promise((resolve) => this.child.on('close', resolve));
    const input = this.child.stdio[REPLY_DESCRIPTOR] as Readable;
    this.replies = createInterface({ input })[Symbol.asyncIterator]();
  }

  get pid(): number {
    return this.child.pid!;
  }

  call<Name extends keyof Calls>(call: Name, request: Calls[Name][0]): Promise<Calls[Name][1]> {
    return this.ask(call, request);
  }

  /** For a worker that has calls of its own. */
  async ask<Reply extends object>(call: string, request: object = {}): Promise<Reply> {
    this.child.stdin?.write(`${JSON.stringify({ call, ...request })}\n`);
    const { value: line } = await this.replies.next();
    if (line === undefined) {
      await this.closed;
      throw new Error(`${this.name} stopped during "${call}":\n${this.log}`);
    }
    const reply = JSON.parse(line) as Reply & { error?: string };
    if (reply.error) throw new Error(`${this.name} failed to ${call}: ${reply.error}`);
    return reply;
  }

  /** After garbage collection. */
  async anonymousBytes(): Promise<number> {
    await this.call('collect', {});
    return anonymousBytes(this.pid);
  }

  async stop(): Promise<void> {
    this.child.stdin?.end();
    await this.closed;
  }
}

function workerEnvironment(threads: number): NodeJS.ProcessEnv {
  const count = String(threads);
  return {
    ...process.env,
    OMP_NUM_THREADS: count,
    OPENBLAS_NUM_THREADS: count,
    // Some hosts set these to hold OpenBLAS to slow kernels.
    OPENBLAS_CORETYPE: undefined,
    OPENBLAS_L2_SIZE: undefined,
  };
}

function allowedCores(): number[] {
  return statusField(process.pid, 'Cpus_allowed_list')
    .split(',')
    .flatMap((range) => {
      const [first, last = first] = range.split('-').map(Number);
      return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
    });
}
