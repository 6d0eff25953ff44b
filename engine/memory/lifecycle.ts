// Creating, opening, listing and dropping, which are the same for every kind of memory.
import { MemoryRecords } from '../../storage/memory-records.js';
import { EmbeddedDatabase, type Internals } from '../database/database.js';
import { alreadyExists, invalid, NearlistError, show } from '../errors.js';
import { readName } from '../input/settings.js';
import { fields, type Fields, flag } from '../input/values.js';
import { partsOf } from './home.js';
import { homeOf, type KindOf, type MemoryEntry, type Site } from './kind.js';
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

export function entryOf(kind: string, { catalogues }: Site, name: string): MemoryEntry {
  const entry = catalogues.memories.get(name);
  if (entry?.settings.kind === kind) return entry;
  const hint = entry
    ? `That name is of the class ${entry.settings.kind}.`
    : `See ${kind}.list() for those that there are.`;
  throw new NearlistError('NOT_FOUND', `there is no ${kind} named ${show(name)}. ${hint}`);
}

async function load<Memory extends object>(
  kind: KindOf<Memory>,
  database: Internals,
  name: string,
): Promise<Memory> {
  const { open, turns } = database.dependents;
  const entry = entryOf(kind.name, database, name);
  const known = open.get(name);
  if (known) return known.handle as Memory;
  const home = await homeOf(kind, database, entry);
  const memory = await kind.load(home).catch(async (error: unknown) => {
    await home.close('the memory did not load.');
    throw error;
  });
  let closed: Promise<void> | undefined;
  const opened = { handle: memory, close: (refusal: string) => (closed ??= home.close(refusal)) };
  home.leave = async () => {
    const closing = opened.close(`memory ${show(name)} has been closed. Open it again.`);
    await turns.hold(name, () =>
      closing.finally(() => open.get(name) === opened && open.delete(name)),
    );
  };
  open.set(name, opened);
  return memory;
}

const alone = <T>({ dependents }: Internals, name: string, work: () => Promise<T>): Promise<T> =>
  dependents.turns.hold(name, () => dependents.lock.hold(work));

export async function removeMemory(site: Site, entry: MemoryEntry): Promise<void> {
  const removed = [entry, ...partsOf(site.catalogues, entry.name)];
  await site.catalogues.memories.remove(...removed);
  for (const { space } of removed) await site.resources.records.purgeSpace(space);
}

/** Throws unless a memory that exists may stand for the one that was to be created. */
function checkSame(
  kind: KindOf<unknown>,
  entry: MemoryEntry,
  wanted: object,
  ifNotExists: boolean,
): void {
  const existing: Fields = { ...entry.settings };
  const isOfKind = existing.kind === kind.name;
  const isSame = (field: string): boolean => existing[field] === (wanted as Fields)[field];
  if (ifNotExists && isOfKind && kind.identity.every(isSame)) return;
  const identity = isOfKind
    ? kind.identity.map((field) => `${field} ${show(existing[field])}`)
    : [];
  const found = [entry.settings.kind, ...identity].join(', ');
  throw alreadyExists(`memory ${show(entry.name)} exists (${found})`, ifNotExists);
}

/** The static calls of a kind's class. */
export function lifecycleOf<Memory extends object>(
  kind: KindOf<Memory>,
): MemoryClass<Memory, unknown> {
  return {
    create: (given, givenName, givenOptions) =>
      withInternals(given, (database) => {
        const name = readName(givenName, 'memory');
        const known = [...kind.options, 'ifNotExists'];
        const options = fields(givenOptions, known, `the options of ${kind.name}.create`);
        const prepare = kind.read(options, name);
        const ifNotExists = flag(options.ifNotExists, 'ifNotExists');
        const { catalogues, resources } = database;
        return alone(database, name, async () => {
          const { settings, state = {}, contents = [] } = await prepare(database);
          const existing = catalogues.memories.get(name);
          if (existing) checkSame(kind, existing, settings, ifNotExists);
          else {
            const space = catalogues.memories.newSpace();
            const records = new MemoryRecords(resources.records, space, kind.emptyState);
            await records.commit(state, contents);
            await catalogues.memories.put(name, space, { kind: kind.name, ...settings });
          }
          return load(kind, database, name);
        });
      }),
    open: (given, givenName) =>
      withInternals(given, async (database) => {
        const name = readName(givenName, 'memory');
        const { open, turns } = database.dependents;
        if (open.has(name) && !turns.isHeld(name)) return load(kind, database, name);
        return alone(database, name, () => load(kind, database, name));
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
