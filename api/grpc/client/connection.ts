// One channel to a server, with calls as promises and async iterators.
import {
  Client,
  type ClientDuplexStream,
  credentials,
  Metadata,
  type ServiceError,
} from '@grpc/grpc-js';
import { overLimit, throwIfAborted } from '../../../engine/errors.js';
import {
  decode,
  encode,
  MESSAGE_BYTES,
  type MethodName,
  METHODS,
  type RequestOf,
  type ResponseOf,
} from '../service.js';
import { fromStatus } from '../status.js';

export interface ConnectionSettings {
  address: string;
  token: string | undefined;
  tls: { ca?: Buffer } | undefined;
}

/** Further calls wait here, so that one program's burst is not taken for overload. */
const CALLS_AT_ONCE = 128;

const asIs = (bytes: Buffer): Buffer => bytes;

function encoded(name: MethodName, request: unknown): Buffer {
  const bytes = encode(METHODS[name].requestType, request);
  if (bytes.length <= MESSAGE_BYTES) return bytes;
  throw overLimit(
    `this call takes ${bytes.length} bytes, and a server's limit is ${MESSAGE_BYTES}. Pass fewer ids or values at a time.`,
  );
}

export class Connection {
  readonly #client: Client;
  readonly #headers = new Metadata();
  readonly #address: string;
  readonly #waiting = new Set<() => void>();
  #calls = 0;

  constructor({ address, token, tls }: ConnectionSettings) {
    this.#address = address;
    if (token !== undefined) this.#headers.set('authorization', `Bearer ${token}`);
    this.#client = new Client(
      address,
      tls ? credentials.createSsl(tls.ca) : credentials.createInsecure(),
      {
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
      },
    );
  }

  #failure(error: unknown, signal: AbortSignal | undefined): never {
    throwIfAborted(signal);
    throw error instanceof Error && 'details' in error
      ? fromStatus(error as ServiceError, this.#address)
      : error;
  }

  async call<Name extends MethodName>(
    name: Name,
    request: RequestOf<Name>,
    signal?: AbortSignal,
  ): Promise<ResponseOf<Name>> {
    const bytes = encoded(name, request);
    if (this.#calls < CALLS_AT_ONCE) this.#calls++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    let cancel = (): void => undefined;
    try {
      throwIfAborted(signal);
      const response = await new Promise<Buffer>((resolve, reject) => {
        const call = this.#client.makeUnaryRequest(
          METHODS[name].path,
          asIs,
          asIs,
          bytes,
          this.#headers,
          (error, response) => (error ? reject(error) : resolve(response as Buffer)),
        );
        signal?.addEventListener('abort', (cancel = () => call.cancel()));
      });
      return decode(METHODS[name].responseType, response) as ResponseOf<Name>;
    } catch (error) {
      return this.#failure(error, signal);
    } finally {
      signal?.removeEventListener('abort', cancel);
      const [next] = this.#waiting;
      if (this.#waiting.delete(next)) next();
      else this.#calls--;
    }
  }

  /** Sends the requests, and gives the responses. Leaving early cancels the call. */
  async *stream<Name extends MethodName>(
    name: Name,
    requests: RequestOf<Name>[],
    signal?: AbortSignal,
  ): AsyncGenerator<ResponseOf<Name>, void> {
    throwIfAborted(signal);
    const messages = requests.map((request) => encoded(name, request));
    const call: ClientDuplexStream<Buffer, Buffer> = this.#client.makeBidiStreamRequest(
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
      this.#failure(error, signal);
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }

  close(): void {
    this.#client.close();
  }
}
