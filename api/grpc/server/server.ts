// Serves a database over gRPC.
import { setMaxListeners } from 'node:events';
import { readdirSync } from 'node:fs';
import { type AddressInfo, isIPv6 } from 'node:net';
import { promisify } from 'node:util';
import { logVerbosity, Server, ServerCredentials, setLogVerbosity } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation, protoPath as healthProto } from 'grpc-health-check';
import type { Logger } from 'pino';
import { NearlistError } from '../../../engine/errors.js';
import { unlessAborted } from '../../../engine/portable.js';
import type { Database, ObservedRecall } from '../../../engine/types.js';
import { MESSAGE_BYTES } from '../service.js';
import { Access, type Tokens } from './access.js';
import { Admission, type Capacity } from './admission.js';
import { addCalls } from './dispatch.js';
import { gatekeeper } from './gatekeeper.js';
import { type ClusterGauge, Metrics } from './metrics.js';
import { PROTO_FOLDER, SERVICE_NAMES } from './services.js';

/** The default is 64 KiB, which holds a large message back. */
const FLOW_WINDOW = 1 << 20;

/** What the server needs of a cluster's node. */
export interface ClusterNode {
  readonly gauges: Record<ClusterGauge, number>;
  /** Called when it loses NATS, and when it has it again. */
  onConnection: (isConnected: boolean) => void;
}

export interface ServerOptions {
  host: string;
  /** 0 takes any that is free. */
  port: number;
  metricsPort?: number;
  tokens: Tokens;
  tls?: { certificate: Buffer; key: Buffer };
  capacity: Capacity;
  logger: Logger;
  /** Given if the database is a cluster. */
  node?: ClusterNode;
  /** For the metrics: of the collections, or on a cluster of this node's replicas. */
  observedRecalls?: () => Map<string, ObservedRecall>;
}

export interface RunningServer {
  address: string;
  metricsPort: number | undefined;
  /** Refuses new calls, and waits for those in progress until the signal fires. The database stays open. */
  stop(patience: AbortSignal): Promise<void>;
}

function credentialsOf({ tls }: ServerOptions): ServerCredentials {
  return tls
    ? ServerCredentials.createSsl(null, [{ cert_chain: tls.certificate, private_key: tls.key }])
    : ServerCredentials.createInsecure();
}

export async function serve(database: Database, options: ServerOptions): Promise<RunningServer> {
  const { host, logger, node } = options;
  // Its own messages are not JSON, and each is also an error that reaches us.
  if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  const [admission, drain] = [new Admission(options.capacity), new AbortController()];
  const [metrics, draining] = [new Metrics(admission), drain.signal];
  setMaxListeners(0, draining);
  if (node) metrics.watchCluster(() => node.gauges);
  if (options.observedRecalls) metrics.watchRecall(options.observedRecalls);
  const server = new Server({
    interceptors: [
      gatekeeper({
        access: new Access(options.tokens),
        admission,
        metrics,
        logger,
        draining,
        isCluster: node !== undefined,
      }),
    ],
    'grpc.max_receive_message_length': MESSAGE_BYTES,
    'grpc.max_concurrent_streams': 2 * options.capacity.calls,
    'grpc-node.flow_control_window': FLOW_WINDOW,
    // A client that has vanished gives its calls' room back.
    'grpc.keepalive_time_ms': 60_000,
    'grpc.enable_channelz': 0,
  });
  addCalls(server, {
    database,
    draining,
    onJoined: (searches) => metrics.coalesced.observe(searches),
  });
  const services = ['', ...SERVICE_NAMES];
  const health = new HealthImplementation(
    Object.fromEntries(services.map((name) => [name, 'SERVING'])),
  );
  health.addToServer(server);
  const setHealth = (isServing: boolean): void =>
    services.forEach((name) => health.setStatus(name, isServing ? 'SERVING' : 'NOT_SERVING'));
  if (node) node.onConnection = (isConnected) => setHealth(isConnected && !draining.aborted);
  const protos = readdirSync(`${PROTO_FOLDER}/nearlist/v1`).map((name) => `nearlist/v1/${name}`);
  const definitions = loadSync([...protos, healthProto], {
    keepCase: true,
    includeDirs: [PROTO_FOLDER],
  });
  new ReflectionService(definitions).addToServer(server);

  const at = (port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  try {
    const port = await promisify(server.bindAsync.bind(server))(
      at(options.port),
      credentialsOf(options),
    );
    const scraped =
      options.metricsPort === undefined
        ? undefined
        : await metrics.listen(host, options.metricsPort);
    const stop = async (patience: AbortSignal): Promise<void> => {
      setHealth(false);
      drain.abort();
      await unlessAborted(admission.inFlight.drained(), patience).catch(() =>
        logger.warn(admission.held, 'cancelling the calls that are left'),
      );
      // This lets the last answers leave. Only a watch on health would keep it waiting.
      await unlessAborted(
        promisify(server.tryShutdown.bind(server))(),
        AbortSignal.timeout(500),
      ).catch(() => undefined);
      server.forceShutdown();
      scraped?.close().closeAllConnections();
    };
    return {
      address: at(port),
      metricsPort: (scraped?.address() as AddressInfo | undefined)?.port,
      stop,
    };
  } catch (cause) {
    server.forceShutdown();
    throw new NearlistError(
      'UNAVAILABLE',
      `cannot listen on ${at(options.port)}: ${(cause as Error).message}. Choose another port, or check the certificate.`,
      { cause },
    );
  }
}
