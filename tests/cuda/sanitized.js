// The workload alone, for a process that a sanitizer has been loaded into.
import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'nearlist';
import { judge, live } from './workload.js';

const [design] = process.argv.slice(2);
const folder = await mkdtemp(join(tmpdir(), 'nearlist-cuda-'));
const db = await open(folder, { device: 'cuda', threads: 2, durability: 'buffered' });
const idle = await db.createCollection('idle', { dimension: 1, metric: 'l2' });
const selfChecked = (await idle.stats()).device.launches;
const { hits, device } = await live(db, design);
await db.close();
await rm(folder, { recursive: true });

const recall = judge(design, hits);
assert.ok(recall >= 0.9, `the recall is ${recall}`);
assert.equal(device.fallbacks, 0);
assert.ok(device.launches.merge_keys > selfChecked.merge_keys, 'no search used the device');
console.log(`The "${design}" workload had recall ${recall.toFixed(3)}, with no work handed back.`);
