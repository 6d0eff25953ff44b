// A database on a server.
import { NearlistError, show } from '../../../engine/errors.js';
import {
  CheckedCollection,
  checkNoOptions,
  fields,
  Gate,
  isSameForm,
  Lock,
  optionalSignal,
  readCollectionSettings,
  readExpectation,
  readName,
  readPath,
  readRenaming,
  receiveBackup,
} from '../../../engine/portable.js';
import type { AnyVector, Collection, Database } from '../../../engine/types.js';
import { metadataToWire } from '../fields.js';
import { creationToWire, formFromWire } from '../options.js';
import type { Wire } from '../service.js';
import { type Handle, remoteCollection } from './collection.js';
import { type Connection, tooOld } from './connection.js';

const CLOSED = 'the connection has been closed. Connect again.';

export class RemoteDatabase implements Database {
  readonly #connection: Connection;
  readonly #gate = new Gate();
  /** Creating, opening and dropping take turns. */
  readonly #lock = new Lock();
  readonly #open = new Map<string, Handle & { collection: Collection<AnyVector> }>();
  #closed: Promise<void> | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async #forget(name: string, fate = 'dropped'): Promise<void> {
    const handle = this.#open.get(name);
    this.#open.delete(name);
    await handle?.close(`collection ${show(name)} has been ${fate}.`);
  }

  /** One object stands for a collection, so that its writes keep their order. */
  async #adopt({
    collection: described,
  }: {
    collection?: Wire.Collection;
  }): Promise<Collection<AnyVector>> {
    if (!described)
      throw new NearlistError('UNAVAILABLE', 'the server did not describe the collection.');
    const { name } = described;
    const known = this.#open.get(name)?.collection;
    if (known && isSameForm(known, formFromWire(described))) return known;
    await this.#forget(name);
    const handle = remoteCollection(this.#connection, described);
    const collection = new CheckedCollection(handle.endpoint);
    this.#open.set(name, { ...handle, collection });
    return collection;
  }

  createCollection<V extends AnyVector>(
    givenName: unknown,
    options: unknown,
  ): Promise<Collection<V>>;
  createCollection(givenName: unknown, options: unknown): Promise<Collection<AnyVector>> {
    return this.#gate.pass(() => {
      const name = readName(givenName);
      const creation = readCollectionSettings(options, metadataToWire);
      const { text, metadata } = creation.settings;
      if (this.#connection.revision < 1 && (text ?? metadata))
        throw tooOld(text ? 'text' : "a collection's own metadata");
      return this.#lock.hold(async () =>
        this.#adopt(
          await this.#connection.call('createCollection', creationToWire(name, creation)),
        ),
      );
    });
  }

  collection<V extends AnyVector>(givenName: unknown, options?: unknown): Promise<Collection<V>>;
  collection(givenName: unknown, options?: unknown): Promise<Collection<AnyVector>> {
    return this.#gate.pass(async () => {
      const name = readName(givenName);
      const check = readExpectation(options);
      const collection = await this.#lock.hold(async () =>
        this.#adopt(await this.#connection.call('getCollection', { name })),
      );
      check(collection);
      return collection;
    });
  }

  listCollections(): Promise<string[]> {
    return this.#gate.pass(async () => (await this.#connection.call('listCollections', {})).names);
  }

  renameCollection(givenFrom: unknown, givenTo: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(() => {
      const { from, to, replace } = readRenaming(givenFrom, givenTo, options);
      if (this.#connection.revision < 1) throw tooOld('renameCollection');
      return this.#lock.hold(async () => {
        // Writes that were called earlier must not arrive after it.
        for (const name of [from, to]) await this.#open.get(name)?.written();
        await this.#connection.call('renameCollection', { name: from, newName: to, replace });
        await Promise.all([this.#forget(from, 'renamed'), this.#forget(to, 'replaced by another')]);
      });
    });
  }

  dropCollection(givenName: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(() => {
      checkNoOptions(options, 'dropCollection');
      const name = readName(givenName);
      return this.#lock.hold(async () => {
        await this.#forget(name);
        await this.#connection.call('dropCollection', { name });
      });
    });
  }

  backup(givenPath: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(() => {
      const path = readPath(givenPath);
      const signal = optionalSignal(fields(options, ['signal'], 'the options of backup').signal);
      return receiveBackup(path, this.#connection.stream('backup', [{}], signal));
    });
  }

  close(): Promise<void> {
    const closeOpen = (): Promise<unknown> =>
      Promise.all([...this.#open.values()].map((handle) => handle.close(CLOSED)));
    return (this.#closed ??= Promise.all([
      closeOpen(),
      this.#gate.shut(CLOSED).then(closeOpen),
    ]).then(() => this.#connection.close()));
  }
}
