import type { Result } from '../results.js';
import type { EngineStatus } from '../sections/bench.js';
import * as format from './format.js';
import type { Table } from './table.js';

/** Hardware and versions. Where merged runs differ, every value is listed. */
export function setupTable(results: Pick<Result, 'date' | 'environment' | 'engines'>[]): Table {
  const facts = new Map<string, Set<string>>();
  const add = (name: string, value: string) =>
    facts.set(name, (facts.get(name) ?? new Set<string>()).add(value));
  for (const { date, environment, engines } of results) {
    const { processor, cores, vectorFlags, memoryBytes, system, node, commit } = environment;
    add('Processor', `${processor}, ${cores} cores (${vectorFlags.join(', ')})`);
    add('System', `${system}, ${Math.round(memoryBytes / 2 ** 30)} GiB, Node ${node}`);
    add('Measured on', date.slice(0, 10));
    if (commit) add('Commit', commit);
    for (const [name, status] of Object.entries(engines))
      add(format.engine(name), describeStatus(status));
  }
  return {
    title: 'Setup',
    header: ['Part', 'Details'],
    rows: [...facts].map(([name, values]) => [name, [...values].join('; ')]),
  };
}

function describeStatus(status: EngineStatus): string {
  if ('missing' in status) return 'missing: it could not be installed or run';
  return status.simd ? `${status.version}, running ${status.simd}` : status.version;
}
