import test from 'ava';
import { publicError } from '../../dist/engine/errors.js';
import { kernels } from '../../dist/rust-kernels/index.js';

test('a panic in a kernel becomes an error, on this thread or a pooled one, and the table goes on working', async (t) => {
  const { firstInvalidRow, Plan, simdLevels, Table, Workers } = kernels();
  const workers = new Workers(1);
  const shape = { dimension: 2, metric: 'l2', simd: simdLevels()[0], isSparse: false };
  const table = new Table(workers, shape);
  t.teardown(() => table.free().then(() => workers.close()));
  const { revision } = await table.counts();

  const errors = [
    t.throws(() => firstInvalidRow(Float32Array.of(1), 0, false), { message: /non-zero/ }),
    await t.throwsAsync(table.findIds(Uint32Array.of(99)), { message: /out of bounds/ }),
  ];
  for (const error of errors) t.is(publicError(error).code, 'INTERNAL');
  const plan = new Plan(revision, 1, true);
  t.is(table.searchNow(plan, Float32Array.of(1, 2), new Uint8Array(64), 0, 0), '');
  t.is((await table.findIds(new Uint32Array())).length, 0);
});
