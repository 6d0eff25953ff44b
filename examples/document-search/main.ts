/** Searches a folder of text files: `npm run example -- "how do I make a backup?"`. */
import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { open } from 'nearlist';
import { cachePath } from '../cache-folder.js';
import { FolderIndex } from './folder-index.js';
import { loadSentenceModel } from './sentence-model.js';

const MANUAL = fileURLToPath(new URL('../../../docs', import.meta.url));
const SHOWN_CHARACTERS = 200;

const command = new Command('npm run example --')
  .description('Searches the .md, .txt and .rst files of a folder by their words and meaning.')
  .argument('[question...]', 'what to look for', ['how do I make a backup?'])
  .option('--folder <path>', 'the folder to search (default: the manual)')
  .parse();
const question = (command.processedArgs[0] as string[]).join(' ');
const given = command.opts<{ folder?: string }>().folder ?? MANUAL;
// npm runs a script in the project's folder, and says where the user was.
const folder = resolve(process.env.INIT_CWD ?? '.', given);
if (!existsSync(folder) || !statSync(folder).isDirectory())
  command.error(`${folder} is not a folder.`);

const name = createHash('sha256').update(folder).digest('hex').slice(0, 16);
const db = await open(cachePath('document-search', name));
const index = await FolderIndex.open(db, folder, await loadSentenceModel());

const changed = await index.update();
if (changed.length > 0) console.error(`Files indexed or removed: ${changed.length}`);

for (const { file, passages } of await index.search(question)) {
  console.log(`\n${file}`);
  for (const passage of passages) {
    const line = passage.replaceAll('\n', ' ');
    console.log(`  ${line.slice(0, SHOWN_CHARACTERS)}${line.length > SHOWN_CHARACTERS ? '…' : ''}`);
  }
}
await db.close();
