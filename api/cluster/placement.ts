// Which shard an id belongs to, and which nodes hold a shard.
import { crc32 } from 'node:zlib';
import { encodeIds, splitIds } from '../../engine/portable.js';
import type { Id } from '../../engine/types.js';
import type { CollectionEntry, Contents, Holders } from './nats/catalogue.js';

/** A CRC is linear, so ids in a pattern would fill the shards unevenly. One multiplication hides that. */
const GOLDEN = 0x9e3779b1;

/** Stored rows depend on it, so it can never change. */
function shardOf(encodedId: Buffer, shards: number): number {
  return Math.floor(((Math.imul(crc32(encodedId), GOLDEN) >>> 0) * shards) / 2 ** 32);
}

/** For each shard, the places of its ids among these, in order. */
export function placesByShard(ids: readonly Id[], shards: number): number[][] {
  if (shards === 1) return [ids.map((_, at) => at)];
  const places = Array.from({ length: shards }, (): number[] => []);
  splitIds(encodeIds(ids)).forEach((id, at) => places[shardOf(id, shards)].push(at));
  return places;
}

type Loads = Map<string, number>;

function loadsOf(nodes: string[], shards: Holders[]): Loads {
  const loads = new Map(nodes.map((node) => [node, 0]));
  for (const shard of shards)
    for (const node of shard.nodes) loads.set(node, load(loads, node) + 1);
  return loads;
}

const load = (loads: Loads, node: string): number => loads.get(node) ?? 0;
const allShards = ({ collections }: Contents): Holders[] =>
  collections.flatMap(({ shards }) => shards);

function assign(shard: Holders, node: string): void {
  shard.nodes.push(node);
  shard.leaving = shard.leaving.filter((other) => other !== node);
}

/** Gives each shard of a collection its replicas, as far as there are nodes, on those with the fewest. */
export function fill(contents: Contents, { shards, replicas }: CollectionEntry): void {
  const { nodes } = contents;
  const [own, total] = [loadsOf(nodes, shards), loadsOf(nodes, allShards(contents))];
  for (const shard of shards) {
    const lightest = nodes
      .filter((node) => !shard.nodes.includes(node))
      .sort((a, b) => load(own, a) - load(own, b) || load(total, a) - load(total, b));
    for (const node of lightest.slice(0, replicas - shard.nodes.length)) {
      assign(shard, node);
      for (const loads of [own, total]) loads.set(node, load(loads, node) + 1);
    }
  }
}

/** Moves one replica from the fullest node to the emptiest, unless they are level. */
function moveOne(contents: Contents): boolean {
  const total = loadsOf(contents.nodes, allShards(contents));
  const sorted = contents.nodes.toSorted((a, b) => load(total, a) - load(total, b));
  const [to, from] = [sorted[0], sorted[sorted.length - 1]];
  if (load(total, from) - load(total, to) <= 1) return false;
  const excesses = contents.collections.map(({ shards }) => {
    const own = loadsOf(contents.nodes, shards);
    return { shards, excess: load(own, from) - load(own, to) };
  });
  const { shards } = excesses.reduce((most, each) => (each.excess > most.excess ? each : most));
  const shard = shards.find(({ nodes }) => nodes.includes(from) && !nodes.includes(to)) as Holders;
  shard.nodes = shard.nodes.filter((node) => node !== from);
  shard.leaving.push(from);
  assign(shard, to);
  return true;
}

/** Makes these the cluster's nodes, and spreads the replicas evenly over them with few moves. */
export function setNodes(contents: Contents, nodes: string[]): void {
  contents.nodes = nodes;
  contents.epoch++;
  for (const shard of allShards(contents))
    for (const list of ['nodes', 'leaving'] as const)
      shard[list] = shard[list].filter((node) => nodes.includes(node));
  for (const collection of contents.collections) fill(contents, collection);
  while (moveOne(contents));
}
