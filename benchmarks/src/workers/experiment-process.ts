import type { Engine } from '../engines/engine.js';
import { suitePath } from '../paths.js';
import { type Peak, peakDuring } from '../peak-during.js';
import { anonymousBytes } from '../process-status.js';
import { WorkerProcess } from './worker-process.js';

/** What a module in `src/experiments/` exports as `start`. */
type Start = (engine: string, setup: never) => Promise<object>;
type Methods<S extends Start> = Awaited<ReturnType<S>>;
type Method = (...parameters: never[]) => unknown;

export interface ExperimentPlan<S extends Start> {
  /** Its name in `src/experiments/`. */
  module: string;
  engine: Engine;
  setup: Parameters<S>[1];
  cores: number;
}

/** An experiment on one engine, in a process of its own, so that its memory can be measured. */
export class ExperimentProcess<S extends Start> {
  readonly engine: Engine;
  readonly worker: WorkerProcess;

  constructor({ module, engine, setup, cores }: ExperimentPlan<S>) {
    const script = suitePath('dist', 'workers', 'experiment-worker.js');
    const command = [process.execPath, '--expose-gc', script, module, engine.name];
    this.engine = engine;
    this.worker = new WorkerProcess(engine.label, [...command, JSON.stringify(setup)], cores);
  }

  /** Parameters and results travel as JSON. */
  async call<Name extends keyof Methods<S>>(
    method: Name,
    ...parameters: Parameters<Extract<Methods<S>[Name], Method>>
  ): Promise<Awaited<ReturnType<Extract<Methods<S>[Name], Method>>>> {
    const { value } = await this.worker.ask<{ value: never }>('run', { method, parameters });
    return value;
  }

  /** Watches the anonymous memory of the whole process until a call has ended. */
  peakMemory<Result>(call: Promise<Result>): Promise<Peak<Result>> {
    return peakDuring(() => anonymousBytes(this.worker.pid), call);
  }
}

/** Keeps a process for each plan alive for the length of `work`. */
export async function withExperiments<S extends Start, T>(
  plans: ExperimentPlan<S>[],
  work: (experiments: ExperimentProcess<S>[]) => Promise<T>,
): Promise<T> {
  const experiments = plans.map((plan) => new ExperimentProcess(plan));
  try {
    return await work(experiments);
  } finally {
    await Promise.all(experiments.map(({ worker }) => worker.stop()));
  }
}

export function withExperiment<S extends Start, T>(
  plan: ExperimentPlan<S>,
  work: (experiment: ExperimentProcess<S>) => Promise<T>,
): Promise<T> {
  return withExperiments([plan], ([experiment]) => work(experiment));
}
