// A connection to NATS, and the names that one cluster has there.
import { checkServerIdentity } from 'node:tls';
import {
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from '@nats-io/jetstream';
import {
  AuthorizationError,
  connect,
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import { NearlistError, unsupported } from '../../../engine/errors.js';
import { messageOf } from '../../files/faults.js';
import { unavailable } from '../persistence.js';

export interface NatsSettings {
  /** Each is a host and a port. */
  servers: string[];
  /** Letters, digits and hyphens. Clusters of different names can share the servers. */
  cluster: string;
  /** The contents of a credentials file. */
  credentials?: Buffer;
  user?: string;
  password?: string;
  token?: string;
  /** With this, a server that does not offer TLS is refused. */
  tls?: { ca?: string; cert?: string; key?: string };
  /** How many servers hold each new stream. Default: 3, or 1 if the server is in no cluster. */
  streamReplicas?: number;
}

/** From this version on a new leader answers only once it is up to date, and logs can be read in batches. */
const LEAST_VERSION = { major: 2, minor: 11 };
export const REQUEST_MILLISECONDS = 3000;
/** For a message's headers and our envelope. */
const ENVELOPE_BYTES = 1024;

export const isMissingStream = (error: unknown): boolean =>
  error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound;

/** The library would have a server that is given by its IP address prove that it is "localhost". */
function identityCheck(servers: string[]): typeof checkServerIdentity {
  const hosts = servers.map((server) => server.replace(/:\d+$/, '').replace(/^\[|\]$/g, ''));
  return (name, certificate) => {
    const faults = (name === 'localhost' ? hosts : [name]).map((host) =>
      checkServerIdentity(host, certificate),
    );
    return faults.includes(undefined) ? undefined : faults[0];
  };
}

function optionsOf(settings: NatsSettings): NodeConnectionOptions {
  const { servers, credentials, user, password, token, tls } = settings;
  return {
    servers,
    name: 'nearlist',
    ...(credentials && { authenticator: credsAuthenticator(credentials) }),
    ...(user !== undefined && { user, pass: password }),
    ...(token !== undefined && { token }),
    ...(tls && { tls: { ...tls, checkServerIdentity: identityCheck(servers) } as typeof tls }),
    timeout: 5000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    ignoreAuthErrorAbort: true,
    // A server whose machine has vanished closes no socket.
    pingInterval: 3000,
    maxPingOut: 3,
    noAsyncTraces: true,
  };
}

export class Nats {
  readonly streamReplicas: number;
  /** The most that one message carries. */
  readonly chunkBytes: number;
  readonly #cluster: string;

  private constructor(
    readonly connection: NatsConnection,
    readonly streams: JetStreamClient,
    readonly manager: JetStreamManager,
    { cluster, streamReplicas }: NatsSettings,
  ) {
    const { max_payload = 0, cluster: servers } = connection.info ?? {};
    this.streamReplicas = streamReplicas ?? (servers === undefined ? 1 : 3);
    this.chunkBytes = Math.min(max_payload, 1 << 20) - ENVELOPE_BYTES;
    this.#cluster = cluster;
  }

  static async connect(settings: NatsSettings): Promise<Nats> {
    const place = `NATS at ${settings.servers.join(', ')}`;
    let connection: NatsConnection;
    try {
      connection = await connect(optionsOf(settings));
    } catch (cause) {
      throw cause instanceof AuthorizationError
        ? new NearlistError('UNAUTHENTICATED', `${place} refused the credentials, or needs some.`, {
            cause,
          })
        : unavailable(
            `cannot connect to ${place}: ${messageOf(cause)}. Check the address, the credentials and the certificates.`,
            cause,
          );
    }
    const { version = '0.0', jetstream: hasJetStream } = connection.info ?? {};
    const [major, minor] = version.split('.').map(Number);
    if (!hasJetStream || (major - LEAST_VERSION.major || minor - LEAST_VERSION.minor) < 0) {
      await connection.close();
      throw unsupported(
        `${place} is version ${version}${hasJetStream ? '' : ' without JetStream'}. A cluster needs ${LEAST_VERSION.major}.${LEAST_VERSION.minor} or later, with JetStream.`,
      );
    }
    const options = { timeout: REQUEST_MILLISECONDS, checkAPI: false };
    const manager = await jetstreamManager(connection, options);
    return new Nats(connection, jetstream(connection, options), manager, settings);
  }

  /** No part may be a user's text. */
  subject(...parts: string[]): string {
    return ['nearlist', this.#cluster, ...parts].join('.');
  }

  /** Of a stream or a bucket. */
  name(...parts: string[]): string {
    return ['nearlist', this.#cluster, ...parts].join('_');
  }

  /** Succeeds if there is no such stream. */
  async deleteStream(name: string): Promise<void> {
    await this.manager.streams.delete(name).catch((error: unknown) => {
      if (!isMissingStream(error)) throw error;
    });
  }
}
