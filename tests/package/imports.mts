// What a user's ES module does with the installed package.
import { fuseRanks, type Hit, open } from 'nearlist';
import { connect } from 'nearlist/client';
import { exportFile, importFile } from 'nearlist/files';
import { TokenMemory } from 'nearlist/memory';

declare const process: { argv: string[] };

const db = await open('./imported');
const docs = await db.createCollection('docs', { dimension: 2, metric: 'l2' });
await docs.upsert([{ id: 'a', vector: [3, 4] }]);
await exportFile(docs, 'rows.npy');
await importFile(db, 'again', 'rows.npy');
const [hit]: Hit[] = await (await db.collection('again')).search([0, 0]);
if (hit.id !== 'a' || hit.distance !== 5) throw new Error(`wrong hit: ${JSON.stringify(hit)}`);

const terms = await db.createCollection('terms', { sparse: true });
const term = { indices: [7], values: [2] };
await terms.upsert([{ id: 'a', vector: term }]);
const found = await terms.search(term, { include: ['vector'] });
if (found[0].vector?.indices[0] !== 7 || fuseRanks([found, [hit]]).length !== 1)
  throw new Error('wrong sparse hit');
// @ts-expect-error A dense collection takes no sparse vector.
await docs.search(term).catch(() => undefined);
// @ts-expect-error Nor is a sparse collection taken for a dense one.
void ((): typeof docs => terms);

interface Chunk {
  body: string;
}
const text = { fields: ['body'], language: 'english' } as const;
const chunks = await db.createCollection<Chunk>('chunks', { dimension: 1, metric: 'l2', text });
await chunks.upsert([{ id: 'a', vector: [1], metadata: { body: 'Running' } }]);
const [worded] = await chunks.search({ text: 'runs' }, { include: ['metadata'] });
if (worded.score <= 0 || worded.metadata?.body.length !== 7) throw new Error('wrong text hit');
// @ts-expect-error The metadata has its type.
await chunks.upsert([{ id: 'b', vector: [1], metadata: { body: 7 } }]);

const memory = await TokenMemory.create(db, 'tokens', { dimension: 2 });
await memory.add([3, 4], [7]);
if ((await memory.distribution([0, 0]))[0].tokens[0] !== 7) throw new Error('wrong token');

// @ts-expect-error The types know the metrics.
await db.createCollection('other', { dimension: 2, metric: 'l3' }).catch(() => undefined);
await db.close();

const remote = await connect(process.argv[2]);
if ((await (await remote.collection('docs')).count()) !== 30) throw new Error('wrong count');
await remote.close();
