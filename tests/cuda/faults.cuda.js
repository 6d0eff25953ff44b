// What only the emulator can be: a device that is unfit, small or failing.
// A process has one device, so each case has a process of its own.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { verify } from 'nearlist';
import { runProgram } from '../fixtures/child.js';
import { openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { atLeast } from '../fixtures/expectations.js';
import { judge, recallAfterwards, survivors } from './workload.js';

const sources = join(import.meta.dirname, '..', '..', 'rust-kernels', 'cuda', 'kernels');
const KERNELS = readdirSync(sources).flatMap((file) =>
  [...readFileSync(join(sources, file), 'utf8').matchAll(/^KERNEL (\w+)/gm)].map(
    ([, name]) => name,
  ),
);
const [OUT_OF_MEMORY, NO_DEVICE, INVALID_PTX, ILLEGAL_ADDRESS] = [2, 100, 218, 700];
const NO_MEMORY = 'the GPU had too little free memory';

async function onDevice(t, settings, design) {
  const folder = await temporaryFolder(t);
  const named = Object.entries(settings).map(([name, value]) => [`EMULATED_CUDA_${name}`, value]);
  const parameters = design ? [folder, design] : [folder];
  return { folder, ...(await runProgram('use-device', parameters, Object.fromEntries(named))) };
}

let checked;
const selfCheckLaunches = async (t) => (checked ??= (await onDevice(t, {})).device.launches);

/** Runs the workload, and checks its hits and what it left on disk, which the CPU must read. */
async function survives(t, settings, design = 'norms') {
  const { folder, hits, ...outcome } = await onDevice(t, settings, design);
  t.truthy(hits, outcome.message);
  atLeast(t, judge(design, hits), 0.9);
  t.deepEqual((await verify(folder)).problems, []);
  const db = await openDatabase(t, folder);
  const docs = await db.collection('docs');
  t.deepEqual(await scanAll(docs), survivors);
  atLeast(t, await recallAfterwards(design, docs), 0.9);
  await db.close();
  return outcome;
}

test.serial('between them, two small workloads use every kernel', async (t) => {
  const before = await selfCheckLaunches(t);
  const used = new Set();
  for (const design of ['norms', 'bytes']) {
    const { device } = await survives(t, {}, design);
    t.like(device, { fallbacks: 0, error: null, failed: false });
    for (const kernel of KERNELS) if (device.launches[kernel] > before[kernel]) used.add(kernel);
  }
  t.deepEqual([...used].sort(), KERNELS.toSorted());
});

for (const [settings, reason] of [
  [{ FAIL: `cuInit:1:${NO_DEVICE}` }, /CUDA_ERROR_NO_DEVICE/],
  [{ DRIVER: 11_040 }, /supports CUDA 11.4, and the kernels need 12.0/],
  [{ CAPABILITY: 61 }, /compute capability 6.1, and the kernels need 7.5/],
  [{ FAIL: `cuModuleLoadData:1:${INVALID_PTX}` }, /CUDA_ERROR_INVALID_PTX/],
  [{ MEMORY: 1000 }, /self-check, the GPU had too little free memory/],
  [{ FAIL: `scan_bytes:1:${ILLEGAL_ADDRESS}` }, /self-check, .* CUDA_ERROR_ILLEGAL_ADDRESS/],
]) {
  test(`a device with ${JSON.stringify(settings)} is refused with the reason`, async (t) => {
    const { code, message, again } = await onDevice(t, settings);
    t.deepEqual([code, again.code], ['DEVICE_UNAVAILABLE', 'DEVICE_UNAVAILABLE']);
    t.regex(message, reason);
  });
}

test('a device that lacked memory for its self-check is tried again', async (t) => {
  const { code, again } = await onDevice(t, { FAIL: `cuMemAllocAsync:3:${OUT_OF_MEMORY}` });
  t.deepEqual([code, again.code], ['DEVICE_UNAVAILABLE', undefined]);
});

test.serial('the self-check notices any one kernel that does nothing', async (t) => {
  for (const kernel of KERNELS) {
    const { code, message } = await onDevice(t, { SKIP: kernel });
    t.is(code, 'DEVICE_UNAVAILABLE', kernel);
    t.regex(message, /in the self-check/, kernel);
  }
});

test.serial('when any kernel fails, the CPU takes over and nothing is lost', async (t) => {
  const before = await selfCheckLaunches(t);
  for (const kernel of KERNELS) {
    const design = kernel === 'scan_bytes' ? 'bytes' : 'norms';
    const FAIL = `${kernel}:${before[kernel] + 1}:${ILLEGAL_ADDRESS}`;
    const { device, reason, again } = await survives(t, { FAIL }, design);
    // Online PQ alone comes after that plan.
    t.is(reason.includes('the GPU has failed'), kernel !== 'update_codewords', FAIL);
    t.like(device, { failed: true, error: 'the driver reported CUDA_ERROR_ILLEGAL_ADDRESS' }, FAIL);
    t.is(again.code, 'DEVICE_UNAVAILABLE');
    t.regex(again.message, /ILLEGAL_ADDRESS/);
  }
});

test.serial('a failure while a write is copied to the resident lists loses nothing', async (t) => {
  const { place_pages: before } = await selfCheckLaunches(t);
  const { device } = await survives(t, { FAIL: `place_pages:${before + 2}:${ILLEGAL_ADDRESS}` });
  t.true(device.failed);
});

test.serial('work that finds no memory goes to the CPU, and later work to the GPU', async (t) => {
  const before = await selfCheckLaunches(t);
  for (const [kernel, allocator] of [
    ['nearest_centroids', 'cuMemAlloc_v2'],
    ['nearest_centroids', 'cuMemAllocAsync'],
    ['average_codewords', 'cuMemAllocAsync'],
    ['encode_norms', 'cuMemAllocAsync'],
    ['place_pages', 'cuMemAllocAsync'],
    ['update_codewords', 'cuMemAllocAsync'],
  ]) {
    const [AFTER, FAIL] = [`${kernel}:${before[kernel] + 1}`, `${allocator}:2:${OUT_OF_MEMORY}`];
    const { device, again } = await survives(t, { AFTER, FAIL });
    t.like(device, { fallbacks: 1, failed: false, error: NO_MEMORY }, AFTER);
    t.true(device.launches.scan_nibbles > before.scan_nibbles);
    t.is(again.code, undefined);
  }
});

test.serial('lists that do not fit are scanned by the CPU, while the GPU encodes', async (t) => {
  const [before, { device }] = [await selfCheckLaunches(t), await survives(t, { LARGEST: 16_000 })];
  t.like(device, { failed: false, error: NO_MEMORY });
  t.is(device.launches.scan_nibbles, before.scan_nibbles);
  t.true(device.launches.encode_norms > before.encode_norms);
});

test('a small device without memory pools takes the work in tiles', async (t) => {
  const [large, small] = [await survives(t, {}), await survives(t, { MEMORY: 200_000, POOLS: 0 })];
  t.is(small.device.fallbacks, 0);
  for (const kernel of ['nearest_centroids', 'take_residuals', 'average_codewords', 'merge_keys'])
    t.true(small.device.launches[kernel] > large.device.launches[kernel], kernel);
});
