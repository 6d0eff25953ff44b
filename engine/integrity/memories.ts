// Checks and mends the memories of a database. It is loaded only if there are any.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { spaceRange } from '../../storage/keys.js';
import { corrupt } from '../../storage/storage-error.js';
import type { MemorySettings } from '../database/catalogues.js';
import { partsOf } from '../memory/home.js';
import type { Site } from '../memory/kind.js';
import { type AnyKind, KINDS } from '../memory/kinds.js';
import { removeMemory } from '../memory/lifecycle.js';
import { checkCollection, damageIn } from './checks.js';
import { mend } from './mending.js';

type Entry = CatalogueEntry<MemorySettings>;

function kindOf({ settings }: Entry): AnyKind {
  const kind = KINDS.get(settings.kind);
  if (kind) return kind;
  throw corrupt(`its kind, "${settings.kind}", is unknown`);
}

/** Gives a memory's rows, or throws what is wrong with it. */
export async function checkMemory(site: Site, entry: Entry): Promise<number> {
  // Reading is what checks them.
  for await (const entries of site.resources.records.read(spaceRange(entry.space))) void entries;
  for (const part of partsOf(site.catalogues, entry.name))
    await checkCollection(site.resources, part);
  return kindOf(entry).check(site, entry);
}

/** Gives the rows that are left, or nothing if the memory had to go, and what is lost. */
export async function mendMemory(
  site: Site,
  entry: Entry,
): Promise<[number | undefined, string[]]> {
  const losses: string[] = [];
  try {
    for (const part of partsOf(site.catalogues, entry.name)) {
      await checkCollection(site.resources, part).catch(async (error: unknown) => {
        damageIn(error);
        const { lostIds, lostUnnamedRows, warnings } = await mend(
          site.resources,
          site.catalogues.parts,
          part,
        );
        const lost = lostIds.length + lostUnnamedRows;
        losses.push(...warnings, ...(lost > 0 ? [`${lost} rows of "${part.name}" are lost.`] : []));
      });
    }
    losses.push(...(await kindOf(entry).salvage(site, entry)));
    return [await checkMemory(site, entry), losses];
  } catch (error) {
    losses.push(`It could not be saved, and has been dropped: ${damageIn(error)}.`);
    await removeMemory(site, entry);
    return [undefined, losses];
  }
}
