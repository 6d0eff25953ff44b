// A channel to a server, or to one of a cluster's nodes at a time, with calls as promises and async iterators.
import { setImmediate } from 'node:timers/promises';
import {
  Client,
  type ClientDuplexStream,
  connectivityState,
  credentials,
  Metadata,
  type ServiceError,
} from '@grpc/grpc-js';
import {
  type NearlistError,
  overLimit,
  throwIfAborted,
  unsupported,
} from '../../../engine/errors.js';
import { type Room, unlessAborted } from '../../../engine/portable.js';
import { isLongFilter } from '../filters.js';
import { isUnreachable } from '../partial.js';
import {
  decode,
  effectOf,
  encode,
  MESSAGE_BYTES,
  type MethodName,
  METHODS,
  type RequestOf,
  type ResponseOf,
} from '../service.js';
import { fromStatus } from '../status.js';

export interface ConnectionSettings {
  addresses: string[];
  token: string | undefined;
  tls: { ca?: Buffer } | undefined;
}

/** Further calls wait here, so that one program's burst is not taken for overload. */
const CALLS_AT_ONCE = 128;

const CHANNEL_OPTIONS = {
  'grpc.max_receive_message_length': -1,
  'grpc-node.flow_control_window': 4 << 20,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.max_reconnect_backoff_ms': 2000,
  'grpc.keepalive_time_ms': 60_000,
  // A proxy that the environment names for the web would see the token.
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc.service_config_disable_resolution': 1,
};

interface Channel {
  address: string;
  client: Client;
}

const asIs = (bytes: Buffer): Buffer => bytes;

function encoded(name: MethodName, request: unknown): Buffer {
  const bytes = encode(METHODS[name].requestType, request);
  if (bytes.length <= MESSAGE_BYTES) return bytes;
  throw overLimit(
    `this call takes ${bytes.length} bytes, and a server's limit is ${MESSAGE_BYTES}. Pass fewer ids or values at a time.`,
  );
}

function hasLongFilter(request: object): boolean {
  const { filter, options } = request as { filter?: string; options?: { filter?: string } };
  return isLongFilter(filter ?? options?.filter);
}

export function tooOld(feature: string): NearlistError {
  return unsupported(`the server is of a release that does not have ${feature}. Upgrade it.`);
}

/** What a collection needs of its server. */
export interface Calling extends Pick<Connection, 'stream' | 'revision'> {
  /** A cluster's gateway has a `room`, in which it receives the answer. */
  call<Name extends MethodName>(
    name: Name,
    request: RequestOf<Name>,
    signal?: AbortSignal,
    room?: Room,
  ): Promise<ResponseOf<Name>>;
}

export class Connection {
  /** Of the protocol, as the server has said. */
  revision = 0;
  /** The first is in use. The others connect when their turn comes. */
  readonly #channels: Channel[];
  readonly #headers = new Metadata();
  readonly #waiting = new Set<() => void>();
  #calls = 0;

  constructor({ addresses, token, tls }: ConnectionSettings) {
    if (token !== undefined) this.#headers.set('authorization', `Bearer ${token}`);
    const security = tls ? credentials.createSsl(tls.ca) : credentials.createInsecure();
    this.#channels = addresses.map((address) => ({
      address,
      client: new Client(address, security, CHANNEL_OPTIONS),
    }));
  }

  #failure(error: unknown, channel: Channel, signal: AbortSignal | undefined): unknown {
    throwIfAborted(signal);
    if (!(error instanceof Error && 'details' in error)) return error;
    const own = fromStatus(error as ServiceError, channel.address);
    if (isUnreachable(own) && channel === this.#channels[0])
      this.#channels.push(...this.#channels.splice(0, 1));
    return own;
  }

  /** For a call that is made only once, so that it does not go to a node which is known to be gone. */
  #findNode(signal: AbortSignal | undefined): Promise<unknown> | undefined {
    const [{ client }, other] = this.#channels;
    if (!other || client.getChannel().getConnectivityState(false) === connectivityState.READY)
      return undefined;
    return this.#repeat('listCollections', encoded('listCollections', {}), signal);
  }

  async #send(name: MethodName, bytes: Buffer, signal: AbortSignal | undefined): Promise<Buffer> {
    throwIfAborted(signal);
    const [channel] = this.#channels;
    let cancel = (): void => undefined;
    try {
      return await new Promise<Buffer>((resolve, reject) => {
        const call = channel.client.makeUnaryRequest(
          METHODS[name].path,
          asIs,
          asIs,
          bytes,
          this.#headers,
          (error, response) => (error ? reject(error) : resolve(response as Buffer)),
        );
        signal?.addEventListener('abort', (cancel = () => call.cancel()));
      });
    } catch (error) {
      throw this.#failure(error, channel, signal);
    } finally {
      signal?.removeEventListener('abort', cancel);
    }
  }

  async #repeat(name: MethodName, bytes: Buffer, signal: AbortSignal | undefined): Promise<Buffer> {
    for (let left = this.#channels.length - 1; ; left--) {
      try {
        return await this.#send(name, bytes, signal);
      } catch (error) {
        if (left === 0 || !isUnreachable(error)) throw error;
      }
    }
  }

  #passTurn(): void {
    const [next] = this.#waiting;
    if (this.#waiting.delete(next)) next();
    else this.#calls--;
  }

  async #waitForTurn(signal: AbortSignal | undefined): Promise<void> {
    const turn = new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      await unlessAborted(turn, signal);
    } catch (error) {
      void turn.then(() => this.#passTurn());
      throw error;
    }
  }

  async call<Name extends MethodName>(
    name: Name,
    request: RequestOf<Name>,
    signal?: AbortSignal,
  ): Promise<ResponseOf<Name>> {
    // Writing such a filter has taken this turn of the event loop, and encoding it takes another.
    if (hasLongFilter(request)) await setImmediate();
    const bytes = encoded(name, request);
    if (this.#calls < CALLS_AT_ONCE) this.#calls++;
    else await this.#waitForTurn(signal);
    try {
      // A read changes nothing, so the next node is asked if one is unavailable.
      const isRepeatable = effectOf(name) === 'reads';
      if (!isRepeatable) await this.#findNode(signal);
      const response = await (isRepeatable
        ? this.#repeat(name, bytes, signal)
        : this.#send(name, bytes, signal));
      return decode(METHODS[name].responseType, response) as ResponseOf<Name>;
    } finally {
      this.#passTurn();
    }
  }

  /** Sends the requests, and gives the responses. Leaving early cancels the call. */
  async *stream<Name extends MethodName>(
    name: Name,
    requests: RequestOf<Name>[],
    signal?: AbortSignal,
  ): AsyncGenerator<ResponseOf<Name>, void> {
    const messages = requests.map((request) => encoded(name, request));
    await this.#findNode(signal);
    throwIfAborted(signal);
    const [channel] = this.#channels;
    const call: ClientDuplexStream<Buffer, Buffer> = channel.client.makeBidiStreamRequest(
      METHODS[name].path,
      asIs,
      asIs,
      this.#headers,
    );
    const cancel = (): void => call.cancel();
    signal?.addEventListener('abort', cancel);
    // Cancelling is reported as an error, after the loop has stopped listening.
    call.on('error', () => undefined);
    try {
      for (const message of messages) call.write(message);
      for await (const response of call.end())
        yield decode(METHODS[name].responseType, response as Buffer) as ResponseOf<Name>;
    } catch (error) {
      throw this.#failure(error, channel, signal);
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }

  close(): void {
    for (const { client } of this.#channels) client.close();
  }
}
