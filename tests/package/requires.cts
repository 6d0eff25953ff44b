// What a user's CommonJS module does with the installed package. These compile to `require`.
import { NearlistError, open } from 'nearlist';
import { importFile } from 'nearlist/files';

async function main(): Promise<void> {
  const db = await open('./required');
  const { count } = await importFile(db, 'docs', 'rows.npy');
  const refusal = await db.collection('absent').catch((error: unknown) => error);
  if (count !== 1 || !(refusal instanceof NearlistError)) throw new Error('wrong results');
  await db.close();
}

void main();
