import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import { createSecureContext } from 'node:tls';
import { type Command, Option } from 'commander';
import { observedRecalls } from '../../../engine/embedded.js';
import { invalid } from '../../../engine/errors.js';
import type { OpenOptions } from '../../../engine/types.js';
import type { Node } from '../../cluster/node.js';
import { messageOf } from '../../files/faults.js';
import type { ServerOptions } from '../../grpc/server/server.js';
import { open } from '../../index.js';
import {
  bytes,
  type CommonFlags,
  contentsOf,
  databaseCommand,
  deviceOption,
  port,
  wholeNumber,
} from '../arguments.js';
import { addNodeOptions, type NodeFlags, nodeSettingsOf } from '../cluster-options.js';
import { interruption } from '../process.js';
import { printResult } from '../terminal.js';

interface Flags extends CommonFlags, NodeFlags, Pick<OpenOptions, 'durability' | 'checkRecall'> {
  host: string;
  port: number;
  metricsPort?: number;
  tokenFile?: string;
  readTokenFile?: string;
  tlsCert?: string;
  tlsKey?: string;
  allowUnauthenticated?: boolean;
  maxCalls: number;
  maxBytes: number;
  drainSeconds: number;
  logLevel: string;
}

const isLoopback = (host: string): boolean =>
  host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));

/** A file may have several, a line each, so that one can be replaced without a gap. */
async function tokensFrom(
  path: string | undefined,
  flag: string,
  variable: string,
): Promise<string[]> {
  const text =
    path === undefined ? process.env[variable] : (await contentsOf(path, flag)).toString();
  if (text === undefined) return [];
  const tokens = text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
  if (tokens.length > 0 && tokens.every((token) => /^[!-~]+$/.test(token))) return tokens;
  throw invalid(
    `${path === undefined ? variable : `the file of ${flag}`} must hold a token of printable ASCII, with no spaces.`,
  );
}

async function tlsOf({ tlsCert, tlsKey }: Flags): Promise<ServerOptions['tls']> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined)
    throw invalid('TLS needs both --tls-cert and --tls-key.');
  const [certificate, key] = [
    await contentsOf(tlsCert, '--tls-cert'),
    await contentsOf(tlsKey, '--tls-key'),
  ];
  try {
    createSecureContext({ cert: certificate, key });
  } catch (error) {
    throw invalid(`the certificate and the key must be a pair, in PEM: ${messageOf(error)}.`);
  }
  return { certificate, key };
}

async function run(path: string, flags: Flags): Promise<void> {
  const { host, threads, memoryBudget, device, checkRecall } = flags;
  const cluster = await nodeSettingsOf(flags);
  // A node's writes are durable in NATS, and it reads again whatever it has lost.
  const { durability = cluster && 'buffered' } = flags;
  const tokens = {
    readWrite: await tokensFrom(flags.tokenFile, '--token-file', 'NEARLIST_TOKEN'),
    readOnly: await tokensFrom(flags.readTokenFile, '--read-token-file', 'NEARLIST_READ_TOKEN'),
  };
  const [tls, hasTokens] = [
    await tlsOf(flags),
    tokens.readWrite.length + tokens.readOnly.length > 0,
  ];
  if (!isLoopback(host) && !hasTokens && !flags.allowUnauthenticated)
    throw invalid(
      `anyone who can reach ${host} could read and change the database. Set NEARLIST_TOKEN, or give --allow-unauthenticated.`,
    );

  const [{ serve }, { pino, destination }] = await Promise.all([
    import('../../grpc/server/server.js'),
    import('pino').then((module) => module.default),
  ]);
  const logger = pino(
    { level: flags.logLevel, formatters: { level: (level) => ({ level }) } },
    destination({ dest: 2, sync: true }),
  );
  process.removeAllListeners('warning').on('warning', ({ message }) => logger.warn(message));
  const database = await open(path, { threads, memoryBudget, device, durability, checkRecall });
  let node: Node | undefined;
  try {
    if (cluster) {
      const { Node } = await import('../../cluster/node.js');
      node = await Node.join(
        database,
        { ...cluster, answerBytes: flags.maxBytes, logger },
        interruption,
      );
    }
    const capacity = { calls: flags.maxCalls, bytes: flags.maxBytes };
    const server = await serve(node?.database ?? database, {
      host,
      port: flags.port,
      metricsPort: flags.metricsPort,
      tokens,
      tls,
      capacity,
      logger,
      node,
      observedRecalls: () => observedRecalls(database),
    });
    const { address, metricsPort } = server;
    logger.info(
      { address, metricsPort, tls: Boolean(tls), authenticated: hasTokens, node: cluster?.name },
      'listening',
    );
    if (!isLoopback(host) && !tls)
      logger.warn('without TLS, tokens and data cross the network in the clear');
    await printResult(flags, { address, metricsPort }, `Listening on ${address}`);

    if (!interruption.aborted) await once(interruption, 'abort');
    logger.info('draining');
    await server.stop(AbortSignal.timeout(1000 * flags.drainSeconds));
  } finally {
    await node?.leave();
    await database.close();
  }
  logger.info('stopped');
}

export function addServe(program: Command): void {
  const command = databaseCommand(
    program,
    'serve',
    'offer a database over gRPC, creating it if need be',
    [
      './data',
      './data --host 0.0.0.0 --token-file token.txt --tls-cert cert.pem --tls-key key.pem',
      './node-a --nats nats-1:4222,nats-2:4222,nats-3:4222 --node a',
    ],
  )
    .addOption(deviceOption())
    .option('--host <address>', 'any but loopback needs a token', '127.0.0.1')
    .option('--port <number>', '0 takes any that is free', port, 50051)
    .option('--metrics-port <number>', 'serve /metrics for Prometheus there', port)
    .option('--token-file <file>', 'read-write tokens, a line each (default: $NEARLIST_TOKEN)')
    .option('--read-token-file <file>', 'read-only tokens (default: $NEARLIST_READ_TOKEN)')
    .option('--allow-unauthenticated', 'listen beyond loopback with no token')
    .option('--tls-cert <file>', 'a certificate chain, in PEM')
    .option('--tls-key <file>', 'its private key')
    .option('--max-calls <count>', 'in progress at once; more are refused', wholeNumber(1), 512)
    .addOption(
      new Option('--max-bytes <size>', 'of the calls in progress')
        .argParser(bytes)
        .default(512 << 20, '512MiB'),
    )
    .option('--no-check-recall', 'never check live queries against exact search')
    .option('--drain-seconds <count>', 'how long calls may go on after SIGTERM', wholeNumber(0), 25)
    .addOption(
      new Option('--durability <mode>', 'default: sync, or buffered in a cluster').choices([
        'sync',
        'buffered',
      ]),
    )
    .addOption(
      new Option('--log-level <level>', 'debug logs every call')
        .choices(['debug', 'info', 'warn', 'error', 'silent'])
        .default('info'),
    );
  addNodeOptions(command).action(run);
}
