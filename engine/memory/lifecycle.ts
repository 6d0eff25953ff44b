// Creating, opening, listing and dropping, which are the same for every kind of memory.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { MemoryRecords } from '../../storage/memory-records.js';
import type { MemorySettings } from '../database/catalogues.js';
import { EmbeddedDatabase, type Internals } from '../database/database.js';
import { invalid, NearlistError, show } from '../errors.js';
import { readName } from '../input/settings.js';
import { fields, flag } from '../input/values.js';
import { partsOf } from './home.js';
import { homeOf, type MemoryKind, type Site } from './kind.js';
import type { MemoryClass } from './types/memory.js';

async function withInternals<T>(
  given: unknown,
  work: (database: Internals) => Promise<T>,
): Promise<T> {
  const database = EmbeddedDatabase.internalsOf(given);
  if (database) return database.gate.pass(() => work(database));
  throw invalid(
    `a memory needs the database that open() gives, not ${show(given)}. Other processes reach a memory through its gRPC service.`,
  );
}

export function entryOf(
  kind: string,
  { catalogues }: Site,
  name: string,
): CatalogueEntry<MemorySettings> {
  const entry = catalogues.memories.get(name);
  if (entry?.settings.kind === kind) return entry;
  const hint = entry
    ? `That name is of the class ${entry.settings.kind}.`
    : `See ${kind}.list() for those that there are.`;
  throw new NearlistError('NOT_FOUND', `there is no ${kind} named ${show(name)}. ${hint}`);
}

async function load<Settings, State, Memory extends object>(
  kind: MemoryKind<Settings, State, Memory>,
  database: Internals,
  name: string,
): Promise<Memory> {
  const { open, turns } = database.dependents;
  const entry = entryOf(kind.name, database, name);
  const known = open.get(name);
  if (known) return known.handle as Memory;
  const home = await homeOf(kind, database, entry);
  const loaded = await kind.load(home).catch(async (error: unknown) => {
    await home.closeParts('the memory did not load.');
    throw error;
  });
  let closed: Promise<void> | undefined;
  const close = async (refusal: string): Promise<void> => {
    await home.gate.shut(refusal);
    await home.closeParts(refusal);
    loaded.free();
  };
  const opened = { handle: loaded.memory, close: (refusal: string) => (closed ??= close(refusal)) };
  home.leave = async () => {
    const closing = opened.close(`memory ${show(name)} has been closed. Open it again.`);
    await turns.hold(name, () =>
      closing.finally(() => open.get(name) === opened && open.delete(name)),
    );
  };
  open.set(name, opened);
  return loaded.memory;
}

const alone = <T>({ dependents }: Internals, name: string, work: () => Promise<T>): Promise<T> =>
  dependents.turns.hold(name, () => dependents.lock.hold(work));

export async function removeMemory(
  site: Site,
  entry: CatalogueEntry<MemorySettings>,
): Promise<void> {
  const removed = [entry, ...partsOf(site.catalogues, entry.name)];
  await site.catalogues.memories.remove(...removed);
  for (const { space } of removed) await site.resources.records.purgeSpace(space);
}

/** The static calls of a kind's class. */
export function lifecycleOf<Settings, State, Memory extends object>(
  kind: MemoryKind<Settings, State, Memory>,
): MemoryClass<Memory, unknown> {
  const create = (database: Internals, givenName: unknown, options: unknown): Promise<Memory> => {
    const name = readName(givenName, 'memory');
    const given = fields(
      options,
      [...kind.options, 'ifNotExists'],
      `the options of ${kind.name}.create`,
    );
    const [prepare, ifNotExists] = [kind.read(given, name), flag(given.ifNotExists, 'ifNotExists')];
    return alone(database, name, async () => {
      const [{ memories }, { settings, state = {}, contents = [] }] = [
        database.catalogues,
        await prepare(database),
      ];
      const existing = memories.get(name)?.settings as (MemorySettings & Settings) | undefined;
      if (!existing) {
        const records = new MemoryRecords(
          database.resources.records,
          memories.newSpace(),
          kind.emptyState,
        );
        await records.commit(state, contents);
        await memories.put(name, records.space, { kind: kind.name, ...settings });
      } else if (
        !ifNotExists ||
        existing.kind !== kind.name ||
        kind.identity.some((field) => existing[field] !== settings[field])
      ) {
        const identity = kind.identity.flatMap((field) =>
          existing.kind === kind.name ? `, ${field} ${show(existing[field])}` : [],
        );
        const remedy = ifNotExists
          ? 'Ask for that, or choose another name'
          : 'Choose another name, or pass ifNotExists: true';
        throw new NearlistError(
          'ALREADY_EXISTS',
          `memory ${show(name)} exists (${existing.kind}${identity.join('')}). ${remedy}.`,
        );
      }
      return load(kind, database, name);
    });
  };
  return {
    create: (given, name, options) =>
      withInternals(given, (database) => create(database, name, options)),
    open: (given, givenName) =>
      withInternals(given, async (database) => {
        const name = readName(givenName, 'memory');
        const { open, turns } = database.dependents;
        const isReady = open.has(name) && !turns.isHeld(name);
        return isReady
          ? load(kind, database, name)
          : alone(database, name, () => load(kind, database, name));
      }),
    list: (given) =>
      withInternals(given, async ({ catalogues }) =>
        catalogues.memories
          .entries()
          .flatMap(({ name, settings }) => (settings.kind === kind.name ? [name] : [])),
      ),
    drop: (given, givenName) =>
      withInternals(given, async (database) => {
        const name = readName(givenName, 'memory');
        const { open, turns, lock } = database.dependents;
        await turns.hold(name, async () => {
          const entry = entryOf(kind.name, database, name);
          await open.get(name)?.close(`memory ${show(name)} has been dropped.`);
          open.delete(name);
          await lock.hold(() => removeMemory(database, entry));
        });
      }),
  };
}
