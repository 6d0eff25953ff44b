// `nearlist/client`: the same `Database`, on a server. It loads no native code.
import { invalid, NearlistError, show } from '../engine/errors.js';
import { fields } from '../engine/portable.js';
import type { Database } from '../engine/types.js';
import { Connection, type ConnectionSettings } from './grpc/client/connection.js';
import { RemoteDatabase } from './grpc/client/database.js';

export { type ErrorCode, NearlistError } from '../engine/errors.js';
export { type FusedHit, fuseRanks, type FusionOptions } from '../engine/fusion.js';
export type * from './public-types.js';

export interface ConnectOptions {
  /** A read-write or a read-only token of the server's. */
  token?: string;
  /** `true` trusts the system's authorities, and `{ ca }` those in this PEM text. Default: no TLS. */
  tls?: boolean | { ca: string | Uint8Array };
}

const CONNECT_MILLISECONDS = 10_000;

function readTls(tls: unknown): ConnectionSettings['tls'] {
  if (tls === undefined || typeof tls === 'boolean') return tls ? {} : undefined;
  const { ca } = fields(tls, ['ca'], 'tls');
  const text = typeof ca === 'string' || ca instanceof Uint8Array ? Buffer.from(ca) : undefined;
  if (text?.includes('-----BEGIN ')) return { ca: text };
  throw invalid(`tls.ca must be the PEM text of a certificate, not ${show(ca)}.`);
}

function readAddress(address: unknown): string {
  const port =
    typeof address === 'string' && /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i.exec(address)?.[1];
  if (port && Number(port) <= 65_535) return address;
  throw invalid(
    `the address must be a host and a port, as in "127.0.0.1:50051", not ${show(address)}.`,
  );
}

function readSettings(address: unknown, options: unknown): ConnectionSettings {
  const { token, tls } = fields(options, ['token', 'tls'], 'the options of connect');
  const addresses = Array.from(
    Array.isArray(address) && address.length > 0 ? address : [address],
    readAddress,
  );
  if (token !== undefined && !(typeof token === 'string' && /^[!-~]+$/.test(token)))
    throw invalid('the token must be a string of printable ASCII, with no spaces or line end.');
  return { addresses, token, tls: readTls(tls) };
}

/**
 * Resolves once the server has answered, and has accepted the token. Given several nodes of a cluster,
 * it uses the first, and moves to the next whenever that one is unavailable.
 */
export async function connect(
  address: string | readonly string[],
  options?: ConnectOptions,
): Promise<Database> {
  const connection = new Connection(readSettings(address, options));
  const signal = AbortSignal.timeout(CONNECT_MILLISECONDS);
  try {
    connection.revision = (await connection.call('listCollections', {}, signal)).revision;
    return new RemoteDatabase(connection);
  } catch (error) {
    connection.close();
    throw signal.aborted
      ? new NearlistError(
          'UNAVAILABLE',
          `${String(address)} did not answer within ${CONNECT_MILLISECONDS / 1000} seconds.`,
        )
      : error;
  }
}
