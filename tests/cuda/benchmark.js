// Times building, writing and batch search on the CPU and on the GPU, with synthetic rows.
// node tests/cuda/benchmark.js [rows] [dimension] [queries]
import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'nearlist';
import { clusters } from '../fixtures/random.js';

const [rows = 1_000_000, dimension = 128, queries = 10_000] = process.argv.slice(2).map(Number);
const SEARCHES = 3;
const JUDGED_QUERIES = 500;

const draw = clusters(1, dimension, { count: Math.ceil(rows / 1000), spread: 1 });

function matrix(count) {
  const vectors = new Float32Array(count * dimension);
  for (let row = 0; row < count; row++) vectors.set(draw(), row * dimension);
  return vectors;
}

function columns(first, count) {
  return { ids: Array.from({ length: count }, (_, at) => first + at), vectors: matrix(count) };
}

async function seconds(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

const [base, more, batch] = [columns(0, rows), columns(rows, Math.ceil(rows / 5)), matrix(queries)];

async function measure(db) {
  const docs = await db.createCollection('docs', { dimension, metric: 'l2' });
  await docs.pauseUpkeep();
  await docs.load(base);
  const building = await seconds(() => docs.optimize());
  // The first search copies the lists to the GPU.
  await docs.searchBatch(batch);
  const searches = [];
  while (searches.length < SEARCHES) searches.push(await seconds(() => docs.searchBatch(batch)));
  const { recall } = await docs.measureRecall(batch.subarray(0, JUDGED_QUERIES * dimension));
  const writing = await seconds(() => docs.load(more));
  const { name = 'CPU', fallbacks = 0 } = (await docs.stats()).device;
  assert.equal(fallbacks, 0, 'the GPU handed work back to the CPU');
  return {
    device: name,
    'build, s': Number(building.toFixed(2)),
    'rows written/s': Math.round(more.ids.length / writing),
    'batch QPS': Math.round(queries / Math.min(...searches)),
    'recall@10': Number(recall.toFixed(3)),
  };
}

const results = {};
for (const device of ['cpu', 'cuda']) {
  const folder = await mkdtemp(join(tmpdir(), 'nearlist-cuda-'));
  const db = await open(folder, { device, durability: 'buffered' });
  results[device] = await measure(db).finally(() => db.close());
  await rm(folder, { recursive: true });
}
console.log(`${rows} synthetic rows of ${dimension} dimensions, and ${queries} queries:`);
console.table(results);
