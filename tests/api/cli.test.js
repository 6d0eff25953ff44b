import { once } from 'node:events';
import { readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { open } from 'nearlist';
import { TokenMemory } from 'nearlist/memory';
import { commandIn, start } from '../fixtures/command.js';
import { temporaryFolder } from '../fixtures/database.js';
import { atLeast } from '../fixtures/expectations.js';
import { PRODUCED } from '../fixtures/files.js';
import { idsOf } from '../fixtures/neighbours.js';
import { clusters, times } from '../fixtures/random.js';

const ROWS = [
  { id: 1, vector: [1, 0], lang: 'en' },
  { id: '1', vector: [0, 1] },
  { id: '007', vector: [-1, 0], lang: '\u001b[2J\u009b' },
  { id: 2, vector: [3, 4], when: { $date: '2024-01-31T00:00:00Z' } },
];
const jsonLines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');

async function imported(t, rows = ROWS) {
  const folder = await temporaryFolder(t);
  const run = commandIn(folder);
  t.like(await run('import db docs - --metric l2', jsonLines(rows)), { code: 0, stderr: '' });
  return { folder, run, json: async (line) => JSON.parse((await run(`${line} --json`)).stdout) };
}

test('two commands go from a file to a table of hits', async (t) => {
  const run = commandIn(await temporaryFolder(t));
  t.regex(
    (await run(['import', 'db', 'docs', join(PRODUCED, 'full-pandas.parquet')])).stdout,
    /Stored 30 rows.*dimension 4, cosine/,
  );
  const { stdout } = await run('search db docs --id doc-3 -k 1');
  t.regex(
    stdout,
    /^# +id +distance +metadata\n1 +doc-(3|26) +\S+ +\{"year":20\d\d,"title":"café \d+"\}\n$/,
  );
});

test('--id takes an id as it is typed', async (t) => {
  const { run, json } = await imported(t);
  for (const [typed, id] of [
    ['1', 1],
    ['"1"', '1'],
    ['007', '007'],
    ['2', 2],
  ])
    t.deepEqual(idsOf(await json(`search db docs --k 1 --id ${typed}`)), [id]);
  t.like(await run('search db docs --id 7'), { code: 1, stdout: '' });
});

test('search takes a vector, a filter or a file of queries, and shows no control characters', async (t) => {
  const { run, json } = await imported(t);
  t.deepEqual(await json('search db docs --vector -1,0 --filter {"lang":"en"}'), [
    { id: 1, distance: 2, metadata: { lang: 'en' } },
  ]);
  t.deepEqual(
    idsOf(
      await json('search db docs --vector [0,0] --filter {"when":{"$gt":{"$date":"2024-01-01"}}}'),
    ),
    [2],
  );
  const { stdout } = await run('search db docs --queries - --k 1 --json', '3,4.5\n0.5,0.9\n');
  t.deepEqual(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)[0].id),
    [2, '1'],
  );
  t.notRegex((await run('search db docs --id 007')).stdout.replaceAll('\n', ''), /\p{Cc}/u);
});

test('of an ann-benchmarks file, import takes the rows and search takes the queries', async (t) => {
  const [run, path] = [commandIn(await temporaryFolder(t)), join(PRODUCED, 'plain-ann.hdf5')];
  await run(['import', 'db', 'docs', path]);
  const { stdout } = await run(['search', 'db', 'docs', '--queries', path, '--k', '1', '--json']);
  t.deepEqual(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)[0].distance),
    [0, 0],
  );
});

test('wrong usage exits with 2 and a failure with 1, and neither creates anything', async (t) => {
  const folder = await temporaryFolder(t);
  const run = commandIn(folder);
  for (const line of [
    'serch',
    'search db docs',
    'search db docs --id 1 --k x',
    'import db docs a.csv --metric l3',
  ])
    t.like(await run(line), { code: 2, stdout: '' });
  for (const line of ['info db', 'verify db', 'import db docs absent.csv', 'import db docs -'])
    t.like(await run(line, 'no vectors here'), { code: 1, stdout: '' });
  t.like(JSON.parse((await run('search db docs --id 1 --json')).stderr), {
    error: { code: 'NOT_FOUND' },
  });
  const misused = await run('search db docs --id 1 --k x --json');
  t.is(misused.code, 2);
  t.is(JSON.parse(misused.stderr).error.code, 'INVALID_ARGUMENT');
  t.regex(JSON.parse(misused.stderr).error.message, /^option '-k/);
  t.deepEqual(await readdir(folder), []);
  t.regex((await run('import --help')).stdout, /Examples:\n {2}nearlist import/);
});

test('export, info, backup, verify, repair and drop work together', async (t) => {
  const { folder, run, json } = await imported(t);
  await run('import db copy - --metric l2', (await run('export db docs -')).stdout);
  t.is((await run('export db copy -')).stdout, (await run('export db docs -')).stdout);
  t.like(await json('export db docs rows.csv --filter {"lang":"en"}'), { count: 1 });
  t.regex((await run('info db')).stdout, /copy +4 +2 +l2.*\ndocs +4/);
  t.regex((await run('info db docs')).stdout, /First ids +1, "1", "007", 2/);
  t.like(await run('backup db saved'), { code: 0 });
  t.deepEqual(await json('drop db copy'), { dropped: 'copy' });
  t.deepEqual(
    (await json('info db')).map(({ name }) => name),
    ['docs'],
  );

  await rm(join(folder, 'saved', 'level', 'CURRENT'));
  t.like(await run('verify saved'), { code: 1 });
  t.regex((await run('verify saved --repair')).stdout, /"copy": 4 rows kept, 0 lost/);
  t.like(await json('verify saved'), { ok: true });
});

test('import builds the index, and bench measures and plots it', async (t) => {
  const draw = clusters(1, 8);
  const { folder, json } = await imported(
    t,
    times(3000, () => [...draw()]),
  );
  t.truthy((await json('info db docs')).index);
  t.like(await json('optimize db'), { name: 'docs', rows: 3000 });
  const { points } = await json('bench db docs --count 100 --plot curve.svg');
  for (const { asked, recall } of points) atLeast(t, recall, asked === 'exact' ? 1 : asked - 0.05);
  t.is(
    (await readFile(join(folder, 'curve.svg'), 'utf8')).match(/<circle/g).length,
    2 * points.length,
  );
});

const withSignals = process.platform === 'win32' ? test.skip : test;

withSignals('Ctrl-C stops an import, which says what it has stored', async (t) => {
  const folder = await temporaryFolder(t);
  const { child, ended } = start(folder, ['import', 'db', 'docs', '-']);
  // Far more than a pipe holds, so the first rows are stored by the time that it has all gone.
  if (!child.stdin.write(jsonLines(times(190_000, (at) => [at + 1, 0.123456789]))))
    await once(child.stdin, 'drain');
  child.kill('SIGINT');
  const { code, stderr } = await ended;
  t.is(code, 130);
  t.regex(stderr, /^ABORTED: .* 100000 rows were stored/);
  t.regex((await commandIn(folder)('verify db')).stdout, /100,000 rows, all sound/);
});

test('memories are listed, described, copied and dropped', async (t) => {
  const { folder, run, json } = await imported(t);
  const db = await open(join(folder, 'db'));
  await (await TokenMemory.create(db, 'states', { dimension: 1 })).add([0, 1, 2], [5, 6, 7]);
  await db.close();
  t.regex((await run('info db')).stdout, /docs +4.*memory +class\nstates +TokenMemory/s);
  t.regex((await run('info db states --memory')).stdout, /entries +3/);
  t.like(await json('backup db saved'), { collections: ['docs'], memories: ['states'] });
  t.regex((await run('drop db states')).stderr, /NOT_FOUND.*TokenMemory.*--memory/);
  t.deepEqual(await json('drop db states --memory'), { dropped: 'states' });
  t.is((await json('info db')).length, 1);
});

test('text is imported, searched, grouped, listed and counted from the command line', async (t) => {
  const run = commandIn(await temporaryFolder(t));
  const json = async (line) => JSON.parse((await run(`${line} --json`)).stdout);
  const rows = [
    { id: 'a1', vector: [1, 0], file: 'a', body: 'Faults and fuses' },
    { id: 'a2', vector: [1, 1], file: 'a', body: 'A fault \ud83d' },
    { id: 'b1', vector: [0, 1], file: 'b', body: 'Fault XK-4471 of the pump' },
  ];
  const flags = '--text-field body --text-field titel --language english';
  const { code, stderr } = await run(`import db docs - ${flags}`, jsonLines(rows));
  t.is(code, 0);
  t.regex(stderr, /U\+FFFD[^]*No row has the text field "titel"/);
  t.regex((await run('search db docs --text xk-4471')).stdout, /^# +id +score +metadata\n1 +b1 /);
  const grouped = await json(
    'search db docs --text fault --vector 1,1 --group-by file --select file',
  );
  t.deepEqual(
    grouped.map(({ id, metadata }) => [id, metadata]),
    [
      ['a2', { file: 'a' }],
      ['b1', { file: 'b' }],
    ],
  );

  const page = await json('list db docs --descending --limit 2');
  t.deepEqual(idsOf(page.rows), ['b1', 'a2']);
  t.is(page.rows[1].metadata.body, 'A fault \ufffd');
  t.deepEqual(await json(`list db docs --descending --select file --cursor=${page.cursor}`), {
    rows: [{ id: 'a1', metadata: { file: 'a' } }],
  });
  t.deepEqual(await json('facets db docs file --limit 1'), [{ value: 'a', count: 2 }]);

  await run('import db docs - --text-field file', jsonLines(rows));
  t.deepEqual(idsOf(await json('search db docs --text faults')).sort(), ['a1', 'a2', 'b1']);
  t.deepEqual(idsOf(await json('search db docs --text b')), ['b1']);
});
