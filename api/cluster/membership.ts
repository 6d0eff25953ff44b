// The changes to the catalogue that follow from nodes and collections coming and going.
import { invalid, NearlistError, show } from '../../engine/errors.js';
import type { ReplicaStatus } from './messages.js';
import { type Catalogue, shardKey } from './nats/catalogue.js';
import { Log } from './nats/log.js';
import type { Peers } from './nats/peers.js';
import { Snapshots } from './nats/snapshots.js';
import { within } from './persistence.js';
import { setNodes } from './placement.js';

const ANNOUNCE_MILLISECONDS = 3000;

/** Has every node read the catalogue now. One that misses this does so within seconds. */
export async function announce({ contents }: Catalogue, peers: Peers): Promise<void> {
  const others = contents.nodes.filter((node) => node !== peers.own?.node);
  await within(
    ANNOUNCE_MILLISECONDS,
    Promise.allSettled(others.map((node) => peers.ask(node, { kind: 'refresh' }))),
  );
}

/** Gives nothing for a node that does not answer. */
export function statusOf(peers: Peers, node: string): Promise<ReplicaStatus[] | undefined> {
  return peers.ask<ReplicaStatus[]>(node, { kind: 'status' }).catch(() => undefined);
}

export async function addNode(catalogue: Catalogue, peers: Peers, node: string): Promise<void> {
  if (catalogue.contents.nodes.includes(node)) return;
  await catalogue.change((contents) => {
    if (!contents.nodes.includes(node)) setNodes(contents, [...contents.nodes, node]);
  });
  await announce(catalogue, peers);
}

/** Gives its shards to the other nodes. */
export async function removeNode(catalogue: Catalogue, peers: Peers, node: string): Promise<void> {
  const { nodes } = catalogue.contents;
  if (!nodes.includes(node))
    throw new NearlistError(
      'NOT_FOUND',
      `there is no node named ${show(node)}. The cluster has ${nodes.map(show).join(', ')}.`,
    );
  if (await statusOf(peers, node))
    throw invalid(`node ${show(node)} is running, and would join again. Stop it first.`);
  await catalogue.change((contents) => {
    if (contents.nodes.includes(node))
      setNodes(
        contents,
        contents.nodes.filter((other) => other !== node),
      );
  });
  await announce(catalogue, peers);
}

/** Lets go of the shards that this node is leaving, once their new holders have caught up. */
export async function handOver(catalogue: Catalogue, peers: Peers, node: string): Promise<void> {
  const leftBy = ({ collections } = catalogue.contents) =>
    collections
      .flatMap((collection) =>
        collection.shards.map((holders, shard) => ({ key: shardKey(collection, shard), holders })),
      )
      .filter(({ holders }) => holders.leaving.includes(node));
  const heirs = [...new Set(leftBy().flatMap(({ holders }) => holders.nodes))];
  if (heirs.length === 0) return;
  const statuses = new Map(
    await Promise.all(heirs.map(async (heir) => [heir, await statusOf(peers, heir)] as const)),
  );
  const { contents: before } = catalogue;
  await catalogue.change((contents) => {
    for (const { key, holders } of leftBy(contents)) {
      const isReady = (heir: string): boolean =>
        statuses.get(heir)?.find(({ shard }) => shard === key)?.hasCaughtUp === true;
      if (holders.nodes.every(isReady))
        holders.leaving = holders.leaving.filter((other) => other !== node);
    }
  });
  if (catalogue.contents !== before) await announce(catalogue, peers);
}

export async function deleteDropped(catalogue: Catalogue): Promise<void> {
  const {
    nats,
    contents: { dropped },
  } = catalogue;
  if (dropped.length === 0) return;
  for (const shard of dropped)
    await Promise.all([new Log(nats, shard).destroy(), new Snapshots(nats, shard).destroy()]);
  await catalogue.change(
    (contents) =>
      void (contents.dropped = contents.dropped.filter((shard) => !dropped.includes(shard))),
  );
}
