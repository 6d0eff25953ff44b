// Checks and mends the memories of a database. It is loaded only if there are any.
import { spaceRange } from '../../storage/keys.js';
import { corrupt } from '../../storage/storage-error.js';
import { ATTENTION_MEMORY } from '../memory/attention/kind.js';
import { BIASING_CATALOGUE } from '../memory/biasing/kind.js';
import { partsOf } from '../memory/home.js';
import { homeOf, type KindOf, type MemoryEntry, type Site } from '../memory/kind.js';
import { removeMemory } from '../memory/lifecycle.js';
import { SLOT_MEMORY } from '../memory/slots/kind.js';
import { EMBEDDING_TABLE } from '../memory/tables/kind.js';
import { TOKEN_MEMORY } from '../memory/tokens/kind.js';
import { checkCollection, damageIn } from './checks.js';
import { mend } from './mending.js';

const KINDS: KindOf<unknown>[] = [
  TOKEN_MEMORY,
  BIASING_CATALOGUE,
  ATTENTION_MEMORY,
  EMBEDDING_TABLE,
  SLOT_MEMORY,
];

function kindOf({ settings }: MemoryEntry): KindOf<unknown> {
  const kind = KINDS.find(({ name }) => name === settings.kind);
  if (kind) return kind;
  throw corrupt(`its kind, "${settings.kind}", is unknown`);
}

/** Gives a memory's rows, or throws what is wrong with it. */
export async function checkMemory(site: Site, entry: MemoryEntry): Promise<number> {
  // Reading is what checks them.
  for await (const entries of site.resources.records.read(spaceRange(entry.space))) void entries;
  for (const part of partsOf(site.catalogues, entry.name))
    await checkCollection(site.resources, part);
  const kind = kindOf(entry);
  const home = await homeOf(kind, site, entry);
  return kind.check(home).finally(() => home.close('the check is over.'));
}

/** Gives the rows that are left, which are none if the memory had to go, and what is lost. */
export async function mendMemory(site: Site, entry: MemoryEntry): Promise<[number, string[]]> {
  const { resources, catalogues } = site;
  const losses: string[] = [];
  try {
    for (const part of partsOf(catalogues, entry.name)) {
      if (typeof (await checkCollection(resources, part).catch(damageIn)) === 'number') continue;
      const { lostIds, lostUnnamedRows, warnings } = await mend(resources, catalogues.parts, part);
      const lost = lostIds.length + lostUnnamedRows;
      losses.push(...warnings, ...(lost > 0 ? [`${lost} rows of "${part.name}" are lost.`] : []));
    }
    const kind = kindOf(entry);
    const home = await homeOf(kind, site, entry, true);
    losses.push(...(await kind.salvage(home).finally(() => home.close('the repair is over.'))));
    return [await checkMemory(site, entry), losses];
  } catch (error) {
    losses.push(`It could not be saved, and has been dropped: ${damageIn(error)}.`);
    await removeMemory(site, entry);
    return [0, losses];
  }
}
