import { execFile } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { promisify } from 'node:util';
import type { Peer, Setting } from '../engines/engine.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import { nearlist, PEERS } from '../engines/roster.js';
import type { Build } from '../engines/runner.js';
import { suitePath } from '../paths.js';
import { pythonWith } from '../python-environment.js';
import { mean } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import type { Bench } from './bench.js';
import { type Footprint, measureFootprint } from './footprint.js';

export interface EngineResources extends Footprint {
  name: string;
  setting: Setting;
  build: Build;
  /** Whether the build was timed in this run. If not, it was timed in screening. */
  fresh: boolean;
  /** For nearlist. The event loop's delay is in seconds. */
  searching?: { loopDelay: number; traffic: Traffic };
}

/** The bytes that each stage of one query reads, and the time of the whole call. */
interface Traffic {
  routing: number;
  scan: number;
  rerank: number;
  seconds: number;
}

/** A list holds a bias and a slot beside each code. */
const BYTES_BESIDE_CODE = 8;

export interface ResourcesResult {
  engines: EngineResources[];
  /** Bytes a second that one core reads from main memory. */
  memoryBandwidth: number;
}

export async function measureResources(bench: Bench): Promise<ResourcesResult> {
  const engines = bench.includes(nearlist) ? [await nearlistResources(bench)] : [];
  for (const peer of PEERS) {
    const best = (await bench.finalists(peer, [MAIN_GOAL]))?.[0].batch.at(0);
    if (best) engines.push(await peerResources(bench, peer, best.setting));
  }
  const script = suitePath('python', 'memory_bandwidth.py');
  const { stdout } = await promisify(execFile)(await pythonWith(['base']), [script]);
  return { engines, memoryBandwidth: Number(stdout) };
}

async function nearlistResources(bench: Bench): Promise<EngineResources> {
  const build = await bench.buildNearlist();
  const setting = { index: {}, search: {} };
  const measured = await measureFootprint(bench, nearlist, setting, async (runner) => {
    const searches = { workload: bench.workload, k: MAIN_GOAL.k, single: true };
    const request = runner.request(setting, searches);
    const { codeBytes, lists, keptDimension } = await runner.worker.call('statistics', request);
    const { loopDelay, scannedRows, candidates } = await runner.worker.call('inspect', request);
    await runner.warmUp(setting, searches);
    const { dimension } = bench.dataset;
    const projection = keptDimension < dimension ? dimension : 0;
    const traffic = {
      // The projection and the centroids are held as bytes, and the rows to rerank as float16.
      routing: keptDimension * (projection + lists),
      scan: scannedRows * (codeBytes + BYTES_BESIDE_CODE),
      rerank: candidates * 2 * dimension,
      seconds: mean((await runner.time(setting, searches)).latencies),
    };
    return { searching: { loopDelay, traffic } };
  });
  return { name: nearlist.name, setting, build, fresh: true, ...measured };
}

async function peerResources(bench: Bench, peer: Peer, best: Setting): Promise<EngineResources> {
  const fresh = peer === faissIvf;
  // The memory target is stated against the flat refine, whichever refine is fastest.
  const setting = fresh ? { ...best, index: { ...best.index, refine: 'Flat' } } : best;
  const build = await bench.withRunner(peer, bench.options.threads, async (runner) => {
    const cached = await runner.ensureBuilt(setting.index);
    if (!fresh) return cached;
    const scratch = runner.path('fresh');
    const timed = await runner.buildInto(scratch, best.index);
    await rm(scratch, { recursive: true });
    return { ...timed, diskBytes: cached.diskBytes };
  });
  const footprint = await measureFootprint(bench, peer, setting, async () => ({}));
  return { name: peer.name, setting: best, build, fresh, ...footprint };
}
