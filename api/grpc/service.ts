// The generated service, in the form that both ends use.
import { BinaryReader } from '@bufbuild/protobuf/wire';
import { NearlistServiceDefinition } from './generated/nearlist/v1/nearlist.js';

export type * as Wire from './generated/nearlist/v1/nearlist.js';

export const { methods: METHODS, fullName: SERVICE_NAME } = NearlistServiceDefinition;

export type MethodName = keyof typeof METHODS;
export type RequestOf<Name extends MethodName> = ReturnType<
  (typeof METHODS)[Name]['requestType']['decode']
>;
export type ResponseOf<Name extends MethodName> = ReturnType<
  (typeof METHODS)[Name]['responseType']['decode']
>;

/** Of one message to the server. Our client sends more than this in parts. */
export const MESSAGE_BYTES = 16 << 20;

export const pathOf = (name: MethodName): string => `/${SERVICE_NAME}/${METHODS[name].name}`;

type Side = 'requestType' | 'responseType';

export function encode(name: MethodName, side: Side, message: unknown): Buffer {
  const { buffer, byteOffset, byteLength } = METHODS[name][side].encode(message as never).finish();
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** The default would drop a byte-order mark from an id, and hide bytes that are not UTF-8. */
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function decode(name: MethodName, side: Side, bytes: Uint8Array): unknown {
  return METHODS[name][side].decode(new BinaryReader(bytes, (text) => utf8.decode(text)));
}
