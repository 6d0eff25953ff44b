// A cluster as its operator sees it, from outside any node.
import { statusOf } from './membership.js';
import type { ReplicaStatus } from './messages.js';
import { Catalogue, shardKey } from './nats/catalogue.js';
import { Nats, type NatsSettings } from './nats/connection.js';
import { Log } from './nats/log.js';
import { Peers } from './nats/peers.js';

interface ReplicaView {
  node: string;
  state: 'ready' | 'catching up' | 'leaving' | 'failing' | 'down';
  applied: number | null;
  error: string | null;
}

export interface Overview {
  nodes: { name: string; isRunning: boolean }[];
  shards: {
    collection: string;
    shard: number;
    /** The end of its log, and how many messages before that have been trimmed. Null while it has no leader. */
    position: number | null;
    trimmed: number | null;
    replicas: ReplicaView[];
  }[];
}

export async function administer<T>(
  settings: NatsSettings,
  signal: AbortSignal | undefined,
  work: (catalogue: Catalogue, peers: Peers) => Promise<T>,
): Promise<T> {
  const nats = await Nats.connect(settings);
  try {
    return await work(await Catalogue.open(nats, signal), new Peers(nats));
  } finally {
    await nats.connection.close();
  }
}

function viewOf(
  node: string,
  shard: string,
  held: ReplicaStatus[] | undefined,
  isLeaving: boolean,
): ReplicaView {
  const {
    position = null,
    hasCaughtUp = false,
    error = null,
  } = held?.find((status) => status.shard === shard) ?? {};
  const state = !held
    ? 'down'
    : error
      ? 'failing'
      : isLeaving
        ? 'leaving'
        : hasCaughtUp
          ? 'ready'
          : 'catching up';
  return { node, state, applied: position, error };
}

export async function overviewOf({ contents, nats }: Catalogue, peers: Peers): Promise<Overview> {
  const statuses = new Map(
    await Promise.all(
      contents.nodes.map(async (node) => [node, await statusOf(peers, node)] as const),
    ),
  );
  const shards = contents.collections.flatMap((collection) =>
    collection.shards.map(async ({ nodes, leaving }, shard) => {
      const key = shardKey(collection, shard);
      const extent = await new Log(nats, key).extent().catch(() => undefined);
      return {
        collection: collection.name,
        shard,
        position: extent?.last ?? null,
        trimmed: extent ? extent.first - 1 : null,
        replicas: [...nodes, ...leaving].map((node) =>
          viewOf(node, key, statuses.get(node), leaving.includes(node)),
        ),
      };
    }),
  );
  return {
    nodes: contents.nodes.map((name) => ({ name, isRunning: statuses.get(name) !== undefined })),
    shards: await Promise.all(shards),
  };
}
