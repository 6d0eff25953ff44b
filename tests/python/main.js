// npm run test:python: the example client, made by stock grpcio-tools, and Python's own readers.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { open } from 'nearlist';
import { exportFile } from 'nearlist/files';
import { cachePath } from '../../dist/examples/cache-folder.js';
import { throughServer } from '../fixtures/server.js';

const root = join(import.meta.dirname, '..', '..');
const cwd = await mkdtemp(join(tmpdir(), 'nearlist-python-'));
const env = { ...process.env, PYTHONPATH: cwd, MYPYPATH: cwd, no_grpc_proxy: '127.0.0.1' };
const run = async (command, ...parameters) =>
  (await promisify(execFile)(command, parameters, { cwd, env })).stdout;

const python = cachePath('client-venv', 'bin', 'python');
if (!existsSync(python))
  await run(process.env.PYTHON ?? 'python3', '-m', 'venv', cachePath('client-venv'));
await run(
  python,
  '-m',
  'pip',
  'install',
  '--quiet',
  '-r',
  join(import.meta.dirname, 'requirements.txt'),
);
const outputs = ['python', 'pyi', 'grpc_python'].map((kind) => `--${kind}_out=.`);
await run(
  python,
  '-m',
  'grpc_tools.protoc',
  `-I${join(root, 'proto')}`,
  ...outputs,
  'nearlist/v1/nearlist.proto',
);
const example = join(root, 'examples', 'python', 'client.py');
await run(
  python,
  '-m',
  'mypy',
  '--strict',
  '--allow-untyped-calls',
  '--follow-imports=silent',
  example,
);

const database = await open(join(cwd, 'db'));
const server = await throughServer(database);
try {
  const found = JSON.parse(await run(python, example, server.address));
  const docs = await database.collection('points');
  const queries = (await docs.get([0, 1, 2])).map(({ vector }) => vector);
  const due = await docs.searchBatch(queries, { k: 5, recall: 0.95, filter: { even: true } });
  const column = (name) => due.map((hits) => hits.map((hit) => hit[name]));
  assert.deepEqual(found, { ids: column('id'), distances: column('distance') });
  assert.deepEqual([await docs.count(), found.ids[0][0], found.ids[2][0]], [20_000, 0, 2]);

  for (const extension of ['npy', 'parquet', 'csv'])
    await exportFile(docs, join(cwd, `rows.${extension}`));
  const vector = [...(await docs.get([19_999]))[0].vector];
  assert.deepEqual(
    JSON.parse(await run(python, join(import.meta.dirname, 'read_exports.py'), server.address)),
    {
      npy: vector,
      parquet: { id: 19_999, even: false, vector },
      csv: 19_999,
      reflected: 'SearchRequest',
    },
  );
  console.log("Python's client and readers agree with the embedded library.");
} finally {
  await server.close();
  await rm(cwd, { recursive: true });
}
