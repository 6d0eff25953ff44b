import test from 'ava';
import { publicError } from '../../dist/engine/errors.js';
import { kernels } from '../../dist/rust-kernels/index.js';

test('a panic in a kernel becomes an error, on this thread or a pooled one, and the table goes on working', async (t) => {
  const { firstInvalidRow, Plan, simdLevels, Table, Workers } = kernels();
  const workers = new Workers(1);
  const table = new Table(workers, 2, 'l2', simdLevels()[0]);
  t.teardown(() => table.free().then(() => workers.close()));
  const { epoch } = await table.reserve(1);

  const errors = [
    t.throws(() => firstInvalidRow(Float32Array.of(1), 0, false), { message: /non-zero/ }),
    await t.throwsAsync(table.findIds(Uint32Array.of(99)), { message: /out of bounds/ }),
  ];
  for (const error of errors) t.is(publicError(error).code, 'INTERNAL');
  t.is(table.searchNow(new Plan(epoch, 1), Float32Array.of(1, 2), new Float64Array(4)), '');
  t.is((await table.findIds(new Uint32Array())).length, 0);
});
