// What the benchmarks of the memories share. nearlist and its peer each run in a worker process.
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { suitePath } from '../paths.js';
import { pythonForModels, requirementFile } from '../python-environment.js';
import type { Check } from '../report/check.js';
import type { Plot } from '../report/html.js';
import type { Table } from '../report/table.js';
import { quantile } from '../statistics.js';
import { WorkerProcess } from '../workers/worker-process.js';

export interface Report {
  tables: Table[];
  checks?: Check[];
  plots?: Plot[];
}

export interface Benchmark<Data> {
  /** The page of the manual whose figures it gives. */
  page: string;
  /** Whatever is slow, need not be timed, and is kept in the cache. */
  prepare?(): Promise<unknown>;
  measure(): Promise<Data>;
  report(data: Data): Report | Promise<Report>;
}

export const ALL_CORES = availableParallelism();
const ROUNDS = 5;

async function withWorker<T>(
  worker: WorkerProcess,
  work: (worker: WorkerProcess) => Promise<T>,
): Promise<T> {
  return work(worker).finally(() => worker.stop());
}

/** The worker of a module in python/memories. */
export function withInterpreter<T>(
  python: string,
  module: string,
  threads: number,
  work: (worker: WorkerProcess) => Promise<T>,
): Promise<T> {
  const command = [python, suitePath('python', 'memory_worker.py'), module];
  return withWorker(new WorkerProcess(module, command, threads), work);
}

/** The same, with PyTorch, Transformers, Faiss and SciPy. */
export async function withPython<T>(
  module: string,
  threads: number,
  work: (worker: WorkerProcess) => Promise<T>,
): Promise<T> {
  const python = await pythonForModels([requirementFile('faiss'), requirementFile('scipy')]);
  return withInterpreter(python, module, threads, work);
}

/** The worker in a module of src/memories/workers, whose name may be followed by arguments. */
export function withNode<T>(
  command: string | string[],
  threads: number,
  work: (worker: WorkerProcess) => Promise<T>,
): Promise<T> {
  const [module, ...args] = [command].flat();
  const path = fileURLToPath(new URL(`workers/${module}.js`, import.meta.url));
  return withWorker(new WorkerProcess(module, [process.execPath, path, ...args], threads), work);
}

export function askPython<Reply extends object>(
  module: string,
  call: string,
  request?: object,
): Promise<Reply> {
  return withPython(module, ALL_CORES, (worker) => worker.ask<Reply>(call, request));
}

/** Runs the lanes in turn, round after round, and gives each one's last reply with its median time. */
export async function race<Reply extends { seconds: number }>(
  lanes: (() => Promise<Reply>)[],
  rounds = ROUNDS,
): Promise<Reply[]> {
  const replies: Reply[][] = lanes.map(() => []);
  // The first round warms up.
  for (let round = 0; round <= rounds; round++)
    for (const [at, lane] of lanes.entries()) replies[at].push(await lane());
  return replies.map((own) => ({
    ...own[rounds],
    seconds: quantile(
      own.slice(1).map(({ seconds }) => seconds),
      0.5,
    ),
  }));
}
