// The generated service, in the form that both ends use.
import { BinaryReader } from '@bufbuild/protobuf/wire';
import { type Call, CALLS } from '../../engine/portable.js';
import { NearlistServiceDefinition } from './generated/nearlist/v1/nearlist.js';

export type * as Wire from './generated/nearlist/v1/nearlist.js';

/** Of one message to the server. Our client sends more than this in parts. */
export const MESSAGE_BYTES = 16 << 20;

interface MessageType {
  encode(message: never): { finish(): Uint8Array };
  decode(reader: BinaryReader): unknown;
}

type Described = Record<
  string,
  { name: string; requestType: MessageType; responseType: MessageType }
>;

/** The calls of a service, each with its path. */
export function methodsOf<Methods extends Described>(service: {
  fullName: string;
  methods: Methods;
}): { [Name in keyof Methods]: Methods[Name] & { path: string } } {
  const methods = Object.entries(service.methods).map(([key, method]) => [
    key,
    { ...method, path: `/${service.fullName}/${method.name}` },
  ]);
  return Object.fromEntries(methods) as never;
}

export const METHODS = methodsOf(NearlistServiceDefinition);

export type MessageOf<Type extends MessageType> = ReturnType<Type['decode']>;
export type MethodName = keyof typeof METHODS;
export type RequestOf<Name extends MethodName> = MessageOf<(typeof METHODS)[Name]['requestType']>;
export type ResponseOf<Name extends MethodName> = MessageOf<(typeof METHODS)[Name]['responseType']>;

/** Of the methods that are no described call of a collection. */
const OTHER_EFFECTS: Record<Exclude<MethodName, keyof typeof CALLS>, Call['effect']> = {
  createCollection: 'edits',
  renameCollection: 'edits',
  dropCollection: 'edits',
  upsertStream: 'appends',
  getCollection: 'reads',
  listCollections: 'reads',
  searchStream: 'reads',
  watchUpkeep: 'reads',
  backup: 'reads',
};

export function effectOf(name: MethodName): Call['effect'] {
  const described: Partial<Record<MethodName, Call>> = CALLS;
  return described[name]?.effect ?? OTHER_EFFECTS[name as keyof typeof OTHER_EFFECTS];
}

export function encode(type: MessageType, message: unknown): Buffer {
  const { buffer, byteOffset, byteLength } = type.encode(message as never).finish();
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** The default would drop a byte-order mark from an id, and hide bytes that are not UTF-8. */
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function decode(type: MessageType, bytes: Uint8Array): unknown {
  return type.decode(new BinaryReader(bytes, (text) => utf8.decode(text)));
}
