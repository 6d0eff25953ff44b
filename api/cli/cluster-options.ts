// The options that lead to a cluster. Reading them loads nothing of NATS.
import { hostname } from 'node:os';
import { createSecureContext } from 'node:tls';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { invalid } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import { readName } from '../../engine/portable.js';
import type { NatsSettings } from '../cluster/nats/connection.js';
import type { NodeSettings } from '../cluster/node.js';
import { messageOf } from '../files/faults.js';
import { bytes, contentsOf, wholeNumber } from './arguments.js';

export interface NatsFlags {
  nats?: string;
  cluster?: string;
  natsCreds?: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
}

export interface NodeFlags extends NatsFlags {
  node?: string;
  shards?: number;
  replicas?: number;
  streamReplicas?: number;
  snapshotBytes?: number;
}

const DEFAULTS = { cluster: 'default', replicas: 2, snapshotBytes: 64 << 20 };
const NEEDING_NATS = [
  'cluster',
  'natsCreds',
  'natsCa',
  'natsCert',
  'natsKey',
  'node',
  'shards',
  'replicas',
  'streamReplicas',
  'snapshotBytes',
] as const;
const SERVER = /^(?:(nats|tls):\/\/)?((?:[\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?)$/i;

function clusterName(text: string): string {
  if (/^[A-Za-z0-9-]{1,32}$/.test(text)) return text;
  throw new InvalidArgumentError('It must be up to 32 letters, digits and hyphens.');
}

export function addNatsOptions(command: Command, isNeeded: boolean): Command {
  return command
    .optionsGroup(
      'Reaching a cluster (NATS also takes $NEARLIST_NATS_USER and _PASSWORD, or _TOKEN):',
    )
    .addOption(
      new Option(
        '--nats <servers>',
        'host:port, with commas between; tls:// insists on TLS',
      ).makeOptionMandatory(isNeeded),
    )
    .option(
      '--cluster <name>',
      `where several share the servers (default: "${DEFAULTS.cluster}")`,
      clusterName,
    )
    .option('--nats-creds <file>', "a user's credentials, as nsc writes them")
    .option('--nats-ca <file>', "the authority of the servers' certificates, in PEM")
    .option('--nats-cert <file>', 'a certificate to show to them')
    .option('--nats-key <file>', 'its private key');
}

export function addNodeOptions(command: Command): Command {
  return addNatsOptions(command, false)
    .optionsGroup('As a node of a cluster:')
    .option('--node <name>', "its lasting name (default: the host's)")
    .option(
      '--shards <count>',
      'of a new collection (default: one for each node)',
      wholeNumber(1, LIMITS.shards),
    )
    .option(
      '--replicas <count>',
      `nodes that hold each of those (default: ${DEFAULTS.replicas})`,
      wholeNumber(1, LIMITS.replicas),
    )
    .option(
      '--stream-replicas <count>',
      'NATS servers that hold each log (default: 3, or 1 on a lone server)',
      wholeNumber(1, 5),
    )
    .option(
      '--snapshot-bytes <size>',
      'the least that a log grows between snapshots (default: 64MiB)',
      bytes,
    );
}

async function tlsOf(
  { natsCa, natsCert, natsKey }: NatsFlags,
  isAskedFor: boolean,
): Promise<NatsSettings['tls']> {
  if ((natsCert === undefined) !== (natsKey === undefined))
    throw invalid('--nats-cert and --nats-key go together.');
  const tls: NonNullable<NatsSettings['tls']> = {};
  for (const [part, path] of [
    ['ca', natsCa],
    ['cert', natsCert],
    ['key', natsKey],
  ] as const)
    if (path !== undefined) tls[part] = (await contentsOf(path, `--nats-${part}`)).toString();
  try {
    createSecureContext(tls);
  } catch (error) {
    throw invalid(`--nats-cert and --nats-key must be a pair, in PEM: ${messageOf(error)}.`);
  }
  return isAskedFor || Object.keys(tls).length > 0 ? tls : undefined;
}

export async function natsSettingsOf(flags: NatsFlags): Promise<NatsSettings> {
  const { nats = '', cluster = DEFAULTS.cluster, natsCreds } = flags;
  const servers = nats.split(',').map((server) => {
    const [, scheme = '', address, port] = SERVER.exec(server.trim()) ?? [];
    if (address && !(Number(port) > 65_535))
      return { address, isTls: scheme.toLowerCase() === 'tls' };
    // It is not repeated, since it may hold a password.
    throw invalid(
      '--nats must be hosts and ports, as in "nats-1:4222,nats-2:4222". Credentials go in --nats-creds, or in the environment.',
    );
  });
  const [user, password, token] = ['USER', 'PASSWORD', 'TOKEN'].map(
    (name) => process.env[`NEARLIST_NATS_${name}`] || undefined,
  );
  if ((user === undefined) !== (password === undefined))
    throw invalid('NEARLIST_NATS_USER and NEARLIST_NATS_PASSWORD go together.');
  if ([natsCreds, user, token].filter((given) => given !== undefined).length > 1)
    throw invalid('give only one of --nats-creds, NEARLIST_NATS_USER and NEARLIST_NATS_TOKEN.');
  const credentials =
    natsCreds === undefined ? undefined : await contentsOf(natsCreds, '--nats-creds');
  if (credentials && !/BEGIN NATS USER JWT[^]*BEGIN USER NKEY SEED/.test(credentials.toString()))
    throw invalid("the file of --nats-creds must hold a user's JWT and its seed.");
  const tls = await tlsOf(
    flags,
    servers.some(({ isTls }) => isTls),
  );
  return {
    servers: servers.map(({ address }) => address),
    cluster,
    credentials,
    user,
    password,
    token,
    tls,
  };
}

/** Gives nothing for a server that is to stand alone. */
export async function nodeSettingsOf(
  flags: NodeFlags,
): Promise<Omit<NodeSettings, 'answerBytes' | 'logger'> | undefined> {
  if (flags.nats === undefined) {
    const idle = NEEDING_NATS.find((flag) => flags[flag] !== undefined);
    if (!idle) return undefined;
    throw invalid(
      `--${idle.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} has no effect without --nats.`,
    );
  }
  const {
    node = hostname(),
    shards,
    streamReplicas,
    replicas = DEFAULTS.replicas,
    snapshotBytes = DEFAULTS.snapshotBytes,
  } = flags;
  return {
    nats: { ...(await natsSettingsOf(flags)), streamReplicas },
    name: readName(node, 'node'),
    defaults: { shards, replicas },
    snapshotBytes,
  };
}
