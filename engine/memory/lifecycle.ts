// Creating, opening, listing and dropping, which are the same for every kind of memory.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { spaceRange } from '../../storage/keys.js';
import { MemoryRecords } from '../../storage/memory-records.js';
import type { MemorySettings } from '../catalogues.js';
import { invalid, NearlistError, show } from '../errors.js';
import { readName } from '../input/settings.js';
import { fields, flag } from '../input/values.js';
import { partsOf } from './home.js';
import { type Host, hosts } from './hosts.js';
import { homeOf, type MemoryKind, type Site } from './kind.js';
import type { MemoryClass } from './types/memory.js';

async function withHost<T>(database: unknown, work: (host: Host) => Promise<T>): Promise<T> {
  const host = hosts.get(database as object);
  if (host) return host.gate.pass(() => work(host));
  throw invalid(
    `a memory needs the database that open() gives, not ${show(database)}. Other processes reach a memory through its gRPC service.`,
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
  host: Host,
  name: string,
): Promise<Memory> {
  const [entry, known] = [entryOf(kind.name, host, name), host.open.get(name)];
  if (known) return known.memory as Memory;
  const home = await homeOf(kind, host, entry);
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
  const opened = { memory: loaded.memory, close: (refusal: string) => (closed ??= close(refusal)) };
  home.leave = async () => {
    const closing = opened.close(`memory ${show(name)} has been closed. Open it again.`);
    await host.turns.hold(name, () =>
      closing.finally(() => host.open.get(name) === opened && host.open.delete(name)),
    );
  };
  host.open.set(name, opened);
  return loaded.memory;
}

const alone = <T>({ turns, lock }: Host, name: string, work: () => Promise<T>): Promise<T> =>
  turns.hold(name, () => lock.hold(work));

export async function removeMemory(
  site: Site,
  entry: CatalogueEntry<MemorySettings>,
): Promise<void> {
  const removed = [entry, ...partsOf(site.catalogues, entry.name)];
  await site.catalogues.memories.remove(...removed);
  for (const { space } of removed) await site.resources.records.purge(spaceRange(space));
}

/** The static calls of a kind's class. */
export function lifecycleOf<Settings, State, Memory extends object>(
  kind: MemoryKind<Settings, State, Memory>,
): MemoryClass<Memory, unknown> {
  const create = (host: Host, givenName: unknown, options: unknown): Promise<Memory> => {
    const name = readName(givenName, 'memory');
    const given = fields(
      options,
      [...kind.options, 'ifNotExists'],
      `the options of ${kind.name}.create`,
    );
    const [prepare, ifNotExists] = [kind.read(given, name), flag(given.ifNotExists, 'ifNotExists')];
    return alone(host, name, async () => {
      const [{ memories }, { settings, state = {}, contents = [] }] = [
        host.catalogues,
        await prepare(host),
      ];
      const existing = memories.get(name)?.settings as (MemorySettings & Settings) | undefined;
      if (!existing) {
        const records = new MemoryRecords(
          host.resources.records,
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
      return load(kind, host, name);
    });
  };
  return {
    create: (database, name, options) => withHost(database, (host) => create(host, name, options)),
    open: (database, givenName) =>
      withHost(database, async (host) => {
        const name = readName(givenName, 'memory');
        const isReady = host.open.has(name) && !host.turns.isHeld(name);
        return isReady ? load(kind, host, name) : alone(host, name, () => load(kind, host, name));
      }),
    list: (database) =>
      withHost(database, async ({ catalogues }) =>
        catalogues.memories
          .entries()
          .flatMap(({ name, settings }) => (settings.kind === kind.name ? [name] : [])),
      ),
    drop: (database, givenName) =>
      withHost(database, async (host) => {
        const name = readName(givenName, 'memory');
        await host.turns.hold(name, async () => {
          const entry = entryOf(kind.name, host, name);
          await host.open.get(name)?.close(`memory ${show(name)} has been dropped.`);
          host.open.delete(name);
          await host.lock.hold(() => removeMemory(host, entry));
        });
      }),
  };
}
