// The arguments and options of a call as the message that they travel in. Each type of field has one
// form there, so a call or an option that is described needs no code of its own.
import { invalid } from '../../engine/errors.js';
import {
  alignColumns,
  type Batch,
  type CallName,
  Column,
  type CompiledFilter,
  decodeIds,
  describeCall,
  type Field,
  type Fields,
  fieldsOf,
  type FieldType,
  type Query,
  readNamedRequest,
  type RequestOf,
  SEARCH_OPTIONS,
  type Shape,
  type Target,
  type TextSettings,
  type VectorRows,
  vectorsIn,
} from '../../engine/portable.js';
import type { Id, Metadata } from '../../engine/types.js';
import {
  idsFromWire,
  idsToWire,
  jsonFromWire,
  jsonToWire,
  metadataFromWire,
  vectorRowsFromWire,
  vectorsToWire,
} from './columns.js';
import { filterFromWire, filterToWire } from './filters.js';
import type { Wire } from './service.js';

interface Codec {
  /** Gives the fields of the message that carry a checked value. */
  toWire(value: never, name: string, shape: Shape): Fields;
  /** Gives the value as a caller would pass it, or a promise of that. It is checked afterwards. */
  fromWire(message: never, name: string, shape: Shape): unknown;
}

/** For a value that lies in one field, of its own name. */
function inOneField<Checked, Sent>(
  send: (value: Checked, shape: Shape) => Sent,
  receive: (sent: Sent, shape: Shape, name: string) => unknown,
): Codec {
  return {
    toWire: (value: Checked, name, shape) => ({ [name]: send(value, shape) }),
    fromWire: (message: Record<string, Sent>, name, shape) => receive(message[name], shape, name),
  };
}

const asItIs = inOneField(
  (value) => value,
  (sent) => sent,
);

/** With this, the engine's checks give metadata and filters as JSON. */
export function sendingShape<Own extends Shape>(shape: Own): Own {
  return { ...shape, encodeMetadata: metadataToWire, encodeFilter: filterToWire };
}

export const metadataToWire = (checked: unknown): Buffer => Buffer.from(jsonToWire(checked));

export function metadataTexts({ count, metadata }: Batch): string[] {
  return Array.from({ length: count }, (_, row) => metadata[row]?.toString() ?? '');
}

export interface ReceivedColumns {
  ids: Id[];
  vectors: VectorRows;
  metadata: (Metadata | undefined)[] | undefined;
}

export function columnsFromWire(rows: Wire.Rows | undefined, shape: Shape): ReceivedColumns {
  const columns = {
    ids: idsFromWire(rows?.ids),
    vectors: vectorRowsFromWire(rows?.vectors, shape),
    metadata: rows?.metadata.length ? metadataFromWire(rows.metadata) : undefined,
  };
  alignColumns(columns, shape);
  return columns;
}

function queryToWire({ vector, id, text }: Query, { dimension }: Shape): Wire.Query {
  const idMessage = typeof id === 'number' ? { integer: id } : { text: id };
  return {
    vector: vector && vectorsToWire(vector, dimension),
    id: id === undefined ? undefined : idMessage,
    text,
  };
}

function queryFromWire(query: Wire.Query | undefined, shape: Shape): Fields {
  const id = query?.id?.integer ?? query?.id?.text;
  const text = query?.text;
  if (id !== undefined) return { id, text };
  return { vector: query?.vector && vectorRowsFromWire(query.vector, shape), text };
}

export function textToWire(text: TextSettings | null | undefined): Wire.TextOptions | undefined {
  if (text === undefined) return undefined;
  return { fields: text?.fields ?? [], language: text?.language ?? undefined };
}

export function textFromWire(text: Wire.TextOptions | undefined): unknown {
  return text?.fields.length === 0 && text.language === undefined ? null : text;
}

const CODECS: Record<FieldType, Codec> = {
  integer: asItIs,
  number: asItIs,
  flag: asItIs,
  text: asItIs,
  group: asItIs,
  local: { toWire: () => ({}), fromWire: () => undefined },
  paths: inOneField(
    (paths: string[] | undefined) => paths && { paths },
    (sent) => sent?.paths,
  ),
  filter: inOneField(
    (filter: CompiledFilter | undefined) => filter?.text ?? '',
    (text = '') => filterFromWire(text),
  ),
  ids: inOneField(idsToWire, idsFromWire),
  query: inOneField(queryToWire, queryFromWire),
  queries: inOneField(
    (queries: VectorRows, { dimension }) => vectorsToWire(queries, dimension),
    vectorRowsFromWire,
  ),
  rows: inOneField(
    (batch: Batch, { dimension }): Wire.Rows => ({
      ids: idsToWire(decodeIds(batch.ids)),
      vectors: vectorsToWire(vectorsIn(batch), dimension),
      metadata: batch.metadata.length > 0 ? metadataTexts(batch) : [],
    }),
    columnsFromWire,
  ),
  assignments: inOneField(jsonToWire, (text, _, name) => jsonFromWire(text, name)),
  textSettings: inOneField(textToWire, textFromWire),
  metadata: inOneField(
    (json: Buffer | null | undefined) => (json === null ? 'null' : (json?.toString() ?? '')),
    (text) => jsonFromWire(text, "the collection's metadata"),
  ),
  include: {
    toWire: (columns: number) => ({
      includeMetadata: Boolean(columns & Column.metadata),
      includeVectors: Boolean(columns & Column.vector),
    }),
    fromWire: ({ includeMetadata, includeVectors }: Wire.SearchOptions) => [
      ...(includeMetadata ? ['metadata'] : []),
      ...(includeVectors ? ['vector'] : []),
    ],
  },
  partial: {
    toWire: (onPartial: unknown) => ({ allowPartial: onPartial !== undefined }),
    // The server puts its own function in the place of this one.
    fromWire: ({ allowPartial }: Wire.SearchOptions) =>
      allowPartial ? () => undefined : undefined,
  },
  target: {
    toWire: ({ ids, filter }: Target) =>
      ids ? { ids: idsToWire(ids) } : { filter: filter?.text ?? '{}' },
    async fromWire({ ids, filter = '' }: Wire.DeleteRequest) {
      if (Boolean(ids) === Boolean(filter))
        throw invalid(
          'the call needs either ids or a filter. For every row, give the filter "{}".',
        );
      return ids ? idsFromWire(ids) : { filter: await filterFromWire(filter) };
    },
  },
  updates: {
    toWire: (batch: Batch) => ({
      ids: idsToWire(decodeIds(batch.ids)),
      metadata: metadataTexts(batch),
    }),
    fromWire(message: Wire.UpdateMetadataRequest) {
      const ids = idsFromWire(message.ids);
      const metadata = metadataFromWire(message.metadata);
      if (ids.length !== metadata.length)
        throw invalid(`there are ${ids.length} ids, but ${metadata.length} entries of metadata.`);
      return ids.map((id, at) => ({ id, metadata: metadata[at] }));
    },
  },
};

/** The options of a search lie in a message of their own, which its calls share. */
function isNested(name: CallName, key: string): boolean {
  return describeCall(name).options === SEARCH_OPTIONS && key in SEARCH_OPTIONS;
}

/** The request must have been read with a `sendingShape`. */
export function requestToWire(name: CallName, request: object, shape: Shape): Fields {
  const message: Fields = { collection: shape.name };
  for (const [key, { type }] of fieldsOf(name)) {
    const own = CODECS[type].toWire((request as Fields)[key] as never, key, shape);
    Object.assign(isNested(name, key) ? (message.options ??= {}) : message, own);
  }
  return message;
}

/** Checks it as a call of this process would be. */
export async function requestFromWire<Name extends CallName>(
  name: Name,
  message: object,
  shape: Shape,
): Promise<RequestOf<Name>> {
  const { options = {} } = message as { options?: object };
  const named: Fields = {};
  for (const [key, { type }] of fieldsOf(name)) {
    const value = CODECS[type].fromWire(
      (isNested(name, key) ? options : message) as never,
      key,
      shape,
    );
    named[key] = value instanceof Promise ? await value : value;
  }
  return readNamedRequest(name, named, shape);
}

/** What a request uses that a server of an earlier revision would not know, or would ignore. */
export function newerThan(revision: number, name: CallName, request: object): string | undefined {
  const values = request as Fields & { query?: Query };
  const isNewer = ([key, field]: [string, Field]): boolean =>
    (field.revision ?? 0) > revision && values[key] !== field.default;
  if ((describeCall(name).revision ?? 0) > revision) return name;
  if (revision < 1 && values.query?.text !== undefined) return 'a search of text';
  return fieldsOf(name).find(isNewer)?.[0];
}
