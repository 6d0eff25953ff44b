import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, machine, totalmem, type } from 'node:os';
import { suitePath } from './paths.js';

const VECTOR_FLAGS = ['avx2', 'avx512bw', 'avx512_vnni', 'asimd', 'sve'];

export interface Environment {
  processor: string;
  cores: number;
  vectorFlags: string[];
  memoryBytes: number;
  system: string;
  node: string;
  commit?: string;
}

export function describeEnvironment(): Environment {
  const flags = new Set(readFileSync('/proc/cpuinfo', 'utf8').split(/\s+/));
  return {
    processor: cpus()[0].model,
    cores: availableParallelism(),
    vectorFlags: VECTOR_FLAGS.filter((flag) => flags.has(flag)),
    memoryBytes: totalmem(),
    system: `${type()} ${machine()}`,
    node: process.versions.node,
    commit: currentCommit(),
  };
}

function currentCommit(): string | undefined {
  try {
    const args = ['describe', '--always', '--dirty'];
    return execFileSync('git', args, { cwd: suitePath(), encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch {
    return undefined;
  }
}
