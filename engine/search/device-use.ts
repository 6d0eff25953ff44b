// Which batches the GPU scans. The two limits are estimates: neither has been measured on a GPU.
import type { Plan } from '../types.js';

export interface Gpu {
  name: string;
  hasFailed: boolean;
  mostCandidates: number;
}

interface DeviceUse {
  device?: Extract<Plan, { kind: 'probe' }>['device'];
  reason: string;
}

/** Scanning that takes the CPU this long is several times the cost of the copies and launches. */
const WORTHWHILE_NANOSECONDS = 1e6;
/** This many queries give each multiprocessor of a large GPU a block, however short they are. */
const FULL_BATCH = 128;

/** `scanning` is what one query's scan would take on the CPU, in nanoseconds. */
export function deviceUse(
  gpu: Gpu | null,
  hasBudget: boolean,
  candidates: number,
  scanning: number,
): DeviceUse | undefined {
  if (!gpu) return undefined;
  const onCpu = (why: string): DeviceUse => ({ reason: `The CPU scans, because ${why}.` });
  if (gpu.hasFailed) return onCpu('the GPU has failed');
  if (hasBudget) return onCpu('the lists are paged in from their files under memoryBudget');
  if (candidates > gpu.mostCandidates)
    return onCpu(`the GPU keeps at most ${gpu.mostCandidates} candidates`);
  const leastQueries = Math.min(FULL_BATCH, Math.ceil(WORTHWHILE_NANOSECONDS / scanning));
  return {
    device: { name: gpu.name, leastQueries },
    reason: `${gpu.name} scans batches of ${leastQueries} or more, and the CPU smaller ones.`,
  };
}
