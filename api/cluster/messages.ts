// What nodes write to logs and ask of each other. Calls keep the messages that they have in gRPC.
import { Packr } from 'msgpackr';
import { decode, encode, type MethodName, METHODS } from '../grpc/service.js';
import { unavailable } from './persistence.js';

const packr = new Packr({ useRecords: false });

export const pack = (value: unknown): Buffer => packr.pack(value);
export const unpack = <T>(bytes: Uint8Array): T => packr.unpack(bytes) as T;

export interface Call {
  method: MethodName;
  /** Encoded. */
  requests: Uint8Array[];
  /**
   * The bytes of metadata and vectors that the asker has room for. A replica whose answer outgrows
   * both this and its own estimate gives the number that it needs, in place of the response.
   */
  receivableBytes?: number;
}

export function callOf(method: MethodName, requests: object[]): Call {
  const { requestType } = METHODS[method];
  return { method, requests: requests.map((request) => encode(requestType, request)) };
}

export const responseTo = (method: MethodName, bytes: Uint8Array): unknown =>
  decode(METHODS[method].responseType, bytes);

export interface ReplicaStatus {
  shard: string;
  /** The last message of the log that it has dealt with. */
  position: number;
  /** Whether it has come near the log's end since it was started or rebuilt. */
  hasCaughtUp: boolean;
  error: string | null;
}

/** A replica answers the first three once it has reached the `position` in its shard's log. */
export type Question =
  | { kind: 'call'; shard: string; position: number; call: Call }
  /** What came of the write at that position. */
  | { kind: 'outcome'; shard: string; position: number }
  | { kind: 'reach'; shard: string; position: number }
  /** A position that no write acknowledged by the node lies beyond, if it knows one. */
  | { kind: 'acknowledged'; shard: string; epoch: number }
  | { kind: 'status' }
  /** The catalogue has changed. */
  | { kind: 'refresh' };

export type Answer = Promise<unknown> | AsyncIterable<unknown>;

/** The item of an answer that has just one. */
export async function only<Item>(items: AsyncIterable<Item>): Promise<Item> {
  for await (const item of items) return item;
  throw unavailable('a node ended the call without an answer.');
}

/** There is one even for no bytes. */
export function chunksOf(bytes: Uint8Array, size: number): Uint8Array[] {
  return Array.from({ length: Math.max(1, Math.ceil(bytes.length / size)) }, (_, at) =>
    bytes.subarray(at * size, (at + 1) * size),
  );
}

export const joined = (chunks: Uint8Array[]): Uint8Array =>
  chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
