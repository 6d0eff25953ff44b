// Each service gives what the embedded class does, to a client that knows only the .proto files.
import { Metadata, status } from '@grpc/grpc-js';
import test from 'ava';
import { AttentionMemory, BiasingCatalogue, TokenMemory } from 'nearlist/memory';
import { flat, near } from '../../fixtures/algebra.js';
import { openDatabase, temporaryFolder } from '../../fixtures/database.js';
import { Random, times } from '../../fixtures/random.js';
import { serviceOf, startServer, throughServer } from '../../fixtures/server.js';

const random = new Random(1);
const matrix = (rows, columns = 4) => flat(times(rows, () => random.vector(columns)));
const sent = (values) => ({ raw: Buffer.from(Float32Array.from(values).buffer) });
const received = ({ raw }) => new Float32Array(new Uint8Array(raw).buffer);
const codeOf = (error) => error.metadata?.get('nearlist-code')[0];

async function served(t, file, service) {
  const db = await openDatabase(t);
  const client = await throughServer(db);
  t.teardown(() => client.close());
  return [
    db,
    serviceOf(t, client.address, file, service),
    serviceOf(t, client.address, 'memories', 'MemoryService'),
  ];
}

test('a token memory is filled, tuned, adapted and searched over gRPC', async (t) => {
  const [db, remote, memories] = await served(t, 'token_memory', 'TokenMemoryService');
  const [keys, tokens, queries, memory] = [matrix(60), times(60, (at) => at % 3), matrix(3), 'm'];
  t.deepEqual(
    await remote.CreateTokenMemory({ name: memory, dimension: 4, index: { rerank: 'f32' } }),
    {},
  );
  const runs = [{ length: 10, tags: ['first'] }, { length: 0 }, { length: 50 }];
  t.deepEqual(await remote.AddTokens({ memory, keys: sent(keys), tokens, tags: ['all'], runs }), {
    count: 60,
  });
  t.deepEqual(await remote.RemoveTokens({ memory, tags: ['first'] }), { count: 10 });
  await remote.OptimizeTokens({ memory });
  const embedded = await TokenMemory.open(db, memory);
  const tuned = await remote.TuneTokens({
    memory,
    queries: sent(queries),
    tokens: [0, 1, 2],
    modelProbabilities: { values: [0.1, 0.1, 0.1] },
  });
  t.like(tuned.mixing, (await embedded.stats()).defaults);
  t.true((await remote.TrainAdapter({ memory, steps: 2, dimension: 3 })).lossBefore > 0);

  for (const lookup of [{}, { adapter: false, tags: ['all'] }]) {
    const [mixing, model] = [{ k: 5, lambda: 0.25 }, Array(9).fill(-1.1)];
    const [found, due] = [
      await remote.Distribution({ memory, queries: sent(queries), mixing, lookup }),
      await embedded.distribution(queries, { ...mixing, ...lookup }),
    ];
    t.deepEqual(
      [found.counts, found.tokens],
      [due.map(({ tokens }) => tokens.length), due.flatMap(({ tokens }) => tokens)],
    );
    near(
      t,
      [...found.probabilities, ...found.lambdas],
      [...due.flatMap(({ probabilities }) => probabilities), ...due.map(({ lambda }) => lambda)],
    );
    const { probabilities } = await remote.Interpolate({
      memory,
      queries: sent(queries),
      modelProbabilities: sent(model),
      log: true,
      mixing,
      lookup,
    });
    t.deepEqual(
      received(probabilities),
      await embedded.interpolate(queries, model, { ...mixing, ...lookup, log: true }),
    );
  }
  await remote.RemoveAdapter({ memory });
  const oneRow = { values: Array(100 * queries.length).fill(0), dimension: 100 * queries.length };
  t.is(
    codeOf(
      await remote.Interpolate({ memory, queries: sent(queries), modelProbabilities: oneRow }),
    ),
    'DIMENSION_MISMATCH',
  );
  t.is(
    codeOf(
      await remote.AddTokens({ memory, keys: sent(keys), tokens, runs: [{ length: 2 ** 31 }] }),
    ),
    'INVALID_ARGUMENT',
  );
  t.is(
    codeOf(await remote.Distribution({ memory, queries: { values: [1, 2] } })),
    'DIMENSION_MISMATCH',
  );

  t.deepEqual(await memories.ListMemories({}), {
    memories: [{ name: memory, kind: 'TokenMemory' }],
  });
  await memories.CloseMemory({ memory });
  t.like(JSON.parse((await memories.MemoryStats({ memory })).stats), {
    entries: 50,
    adapted: null,
  });
  await memories.DropMemory({ memory });
  t.is((await remote.Distribution({ memory })).code, status.NOT_FOUND);
});

test('a catalogue is filled, fitted, streamed and attended to over gRPC', async (t) => {
  const [db, remote] = await served(t, 'biasing', 'BiasingService');
  const [phrases, frames, memory] = [times(40, (at) => `"${at}"`), matrix(6), 'm'];
  t.deepEqual(
    await remote.CreateCatalogue({
      name: memory,
      dimension: 4,
      backOff: sent(matrix(1)),
      attention: { key: sent(matrix(4)) },
    }),
    {},
  );
  t.deepEqual(await remote.AddPhrases({ memory, phrases, embeddings: sent(matrix(40)) }), {
    count: 40,
  });
  t.deepEqual(await remote.RemovePhrases({ memory, phrases: ['"1"', 'absent'] }), { count: 1 });
  await remote.FitCatalogue({ memory, frames: sent(frames) });
  const embedded = await BiasingCatalogue.open(db, memory);
  const { shortlist, output, weights } = await embedded.attend(frames, { k: 2 });
  const due = {
    phrases: shortlist.map(({ phrase }) => phrase),
    scores: shortlist.map(({ score }) => Math.fround(score)),
    prompt: embedded.prompt(shortlist),
  };
  const request = { memory, frames: sent(frames), k: 2, prompt: {} };
  t.deepEqual(await remote.Shortlist(request), { shortlist: due });
  const attended = await remote.AttendPhrases(request);
  t.deepEqual(
    [attended.shortlist, received(attended.output), received(attended.weights)],
    [due, output, weights],
  );
  const call = remote.client.ShortlistStream();
  call.write({ chunk: { ...request, frames: sent(frames.slice(0, 8)) } });
  call.end({ chunk: { frames: sent(frames.slice(8)), prompt: {} } });
  t.deepEqual((await call.toArray()).slice(1), [{ shortlist: due }]);
  t.deepEqual(await remote.CollisionRate({ memory }), { rate: await embedded.collisionRate() });
  t.deepEqual(await remote.EnumerateNames({ names: ['Ada Lovelace'] }), {
    phrases: ['Ada Lovelace', 'Ada', 'Lovelace', 'Lovelace Ada'],
  });
  t.is(
    codeOf(
      await remote.CreateCatalogue({ name: 'other', dimension: 4, groups: 2, projections: {} }),
    ),
    'INVALID_ARGUMENT',
  );
});

/** The answers in the columns of a reply, as the embedded class gives them. */
function answersIn({ outputs, exactOutputs, rowCounts, rows, ...columns }) {
  const outputOf = (vectors, at) => received(vectors).slice(2 * at, 2 * at + 2);
  let end = 0;
  return columns.logSumExps.map((logSumExp, at) => ({
    output: outputOf(outputs, at),
    logSumExp,
    missedMassBound: columns.missedMassBounds[at],
    ...(columns.escalated.length > 0 && { escalated: columns.escalated[at] }),
    ...(exactOutputs && {
      exact: { output: outputOf(exactOutputs, at), logSumExp: columns.exactLogSumExps[at] },
    }),
    ...(rowCounts.length > 0 && {
      rows: Uint32Array.from(rows.slice(end, (end += rowCounts[at]))),
    }),
  }));
}

test('an attention memory is filled, read in every way and streamed over gRPC', async (t) => {
  const [db, remote] = await served(t, 'attention', 'AttentionService');
  const [keys, values, queries, memory] = [matrix(300), matrix(300, 2), matrix(3), 'm'];
  const shape = { keyDimension: 4, valueDimension: 2 };
  await remote.CreateAttentionMemory({ name: memory, ...shape, blockSize: 8 });
  t.like(await remote.AppendSequence({ memory, keys: sent(keys), values: sent(values) }), {
    count: 300,
  });
  t.is(codeOf(await remote.TruncateSequence({ memory })), 'INVALID_ARGUMENT');
  await remote.TruncateSequence({ memory, rows: 290 });
  await remote.OptimizeSequence({ memory, lists: 8, sampleQueries: sent(matrix(20)) });
  const got = await remote.GetSequence({ memory, positions: [1] });
  t.deepEqual([received(got.keys), received(got.values)], [keys.slice(4, 8), values.slice(2, 4)]);
  const [embedded, window] = [await AttentionMemory.open(db, memory), { recent: 4, scale: 2 }];
  t.like(await embedded.stats(), { rows: 290, lists: 8 });
  const skip = await remote.CalibrateSkip({ memory, queries: sent(queries), share: 0.5, window });
  t.deepEqual(skip, await embedded.calibrateSkip(queries, { share: 0.5, ...window }));

  const [select, gate] = [{ lists: 2 }, [true, false, true]];
  for (const [method, step, options] of [
    [{ skipFactor: skip.factor }, { upTo: [200] }, { skip, upTo: 200 }],
    [{ select, tail: 'dipole' }, { gate }, { select, tail: 'dipole', gate }],
    [
      { select: { votes: { span: 2 } }, includeRows: true },
      { upTo: [9, 90, 99], gateLogSumExp: 3 },
      {
        select: { votes: { span: 2 } },
        include: ['rows'],
        upTo: [9, 90, 99],
        gate: { logSumExp: 3 },
      },
    ],
  ]) {
    const request = {
      memory,
      method: { window, ...method },
      step: { queries: sent(queries), ...step },
    };
    t.deepEqual(
      answersIn((await remote.Attend(request)).results),
      await embedded.attend(queries, { ...window, ...options }),
    );
  }

  const [call, stream, next] = [
    remote.client.AttendStream(),
    embedded.stream({ select }),
    matrix(3),
  ];
  call.write({ memory, method: { select }, step: { queries: sent(queries) } });
  call.end({ step: { queries: sent(next) } });
  const [[, last], due] = [
    await call.toArray(),
    await stream.attend(queries).then(() => stream.attend(next)),
  ];
  const revisions = answersIn(last.revisions).map((own, at) => ({
    ...own,
    step: last.revisedSteps[at],
    query: last.revisedQueries[at],
  }));
  t.deepEqual({ results: answersIn(last.results), revisions }, due);
  t.is(codeOf(await remote.Attend({ memory, method: { tail: 'dipole' } })), 'INVALID_ARGUMENT');

  await remote.CreateAttentionMemory({ name: 'terms', ...shape, sparse: true });
  const sparse = { counts: [1, 1], indices: [0, 3], values: [100, 100] };
  await remote.AppendSequence({ memory: 'terms', keys: { sparse }, values: sent([1, 2, 3, 4]) });
  const { results } = await remote.Attend({ memory: 'terms', step: { queries: { sparse } } });
  t.deepEqual([...received(results.outputs)], [1, 2, 3, 4]);
});

test('a read-only token searches memories, and changes none', async (t) => {
  const { address } = await startServer(t, await temporaryFolder(t), [], {
    NEARLIST_TOKEN: 'a'.repeat(32),
    NEARLIST_READ_TOKEN: 'b'.repeat(32),
  });
  const headers = new Metadata();
  headers.set('authorization', `Bearer ${'b'.repeat(32)}`);
  for (const [file, service, reads] of [
    ['memories', 'MemoryService', ['ListMemories', 'MemoryStats']],
    ['attention', 'AttentionService', ['GetSequence', 'Attend', 'CalibrateSkip']],
    ['token_memory', 'TokenMemoryService', ['Distribution', 'Interpolate']],
    [
      'biasing',
      'BiasingService',
      ['Shortlist', 'AttendPhrases', 'CollisionRate', 'EnumerateNames'],
    ],
  ]) {
    const remote = serviceOf(t, address, file, service);
    for (const [method, { requestStream }] of Object.entries(remote.client.constructor.service)) {
      if (requestStream) continue;
      t.is(codeOf(await remote[method]({})), 'UNAUTHENTICATED', method);
      t.is(
        codeOf(await remote[method]({}, headers)) === 'PERMISSION_DENIED',
        !reads.includes(method),
        method,
      );
    }
  }
});
