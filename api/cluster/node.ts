// One node of a cluster: the replicas that it holds, and its gateway to all the others.
import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import { NearlistError, show } from '../../engine/errors.js';
import type { Database } from '../../engine/types.js';
import { messageOf } from '../files/faults.js';
import type { ClusterNode } from '../grpc/server/server.js';
import { ClusterDatabase, type Defaults } from './gateway/database.js';
import { addNode, deleteDropped, handOver, statusOf } from './membership.js';
import type { Answer, Question } from './messages.js';
import { Catalogue } from './nats/catalogue.js';
import { Nats, type NatsSettings } from './nats/connection.js';
import { Peers } from './nats/peers.js';
import { Responder } from './nats/responder.js';
import { pause, unavailable } from './persistence.js';
import { Calls } from './replica/calls.js';
import { Holdings } from './replica/holdings.js';

export interface NodeSettings {
  nats: NatsSettings;
  /** It keeps its shards for as long as it keeps this. */
  name: string;
  defaults: Defaults;
  /** The least growth of a shard's log between snapshots. */
  snapshotBytes: number;
  /** For the answers that its replicas are making. */
  answerBytes: number;
  logger: Logger;
}

const CHORES_MILLISECONDS = 2000;

export class Node implements ClusterNode {
  /** The whole cluster. */
  readonly database: ClusterDatabase;
  onConnection: ClusterNode['onConnection'] = () => undefined;
  readonly #holdings: Holdings;
  readonly #peers: Peers;
  #responder: Responder | undefined;
  #reviewed: Promise<void> = Promise.resolve();
  #chores: Promise<void> | undefined;

  private constructor(
    own: Database,
    readonly catalogue: Catalogue,
    readonly settings: NodeSettings,
    readonly stopping: AbortController,
  ) {
    const [{ name, defaults, snapshotBytes, answerBytes, logger }, { nats }] = [
      settings,
      catalogue,
    ];
    const calls = new Calls(answerBytes, stopping.signal);
    this.#holdings = new Holdings(name, snapshotBytes, { nats, database: own, calls, logger });
    this.#peers = new Peers(nats, {
      node: name,
      answer: (question, signal) => this.#answer(question, signal),
    });
    this.database = new ClusterDatabase(catalogue, this.#peers, defaults, stopping.signal);
  }

  /** `own` holds this node's replicas. It must stay open until the node has left. The signal gives up joining. */
  static async join(own: Database, settings: NodeSettings, signal?: AbortSignal): Promise<Node> {
    const [nats, stopping] = [await Nats.connect(settings.nats), new AbortController()];
    setMaxListeners(0, stopping.signal);
    const giveUp = (): void => stopping.abort();
    signal?.addEventListener('abort', giveUp);
    let node: Node | undefined;
    try {
      node = new Node(own, await Catalogue.create(nats, stopping.signal), settings, stopping);
      await node.#start();
      return node;
    } catch (error) {
      await (node ? node.leave() : nats.connection.close());
      throw error;
    } finally {
      signal?.removeEventListener('abort', giveUp);
    }
  }

  get gauges(): ClusterNode['gauges'] {
    const { replicas } = this.#holdings;
    return {
      replicas: replicas.length,
      replicas_catching_up: replicas.filter(({ status }) => !status.hasCaughtUp).length,
      unapplied_messages: replicas.reduce((sum, { lag }) => sum + lag, 0),
    };
  }

  async #start(): Promise<void> {
    const [{ catalogue }, { name }] = [this, this.settings];
    await this.#holdings.checkOwnership(catalogue.contents);
    if (await statusOf(new Peers(catalogue.nats), name))
      throw new NearlistError(
        'ALREADY_EXISTS',
        `a node named ${show(name)} is running already. Give each node its own name, with --node.`,
      );
    catalogue.onChange = () => {
      this.database.review(catalogue.contents);
      this.#reviewed = this.#holdings.review(catalogue.contents);
    };
    catalogue.onChange();
    this.#responder = new Responder(catalogue.nats, name, (question, signal) =>
      this.#answer(question, signal),
    );
    await addNode(catalogue, this.#peers, name);
    await this.#reviewed;
    await Promise.all(this.#holdings.replicas.map(({ opened }) => opened));
    this.#chores = this.#doChores();
    void this.#watchConnection();
  }

  async #watchConnection(): Promise<void> {
    const { logger } = this.settings;
    for await (const status of this.catalogue.nats.connection.status()) {
      if (status.type === 'error')
        logger.error({ error: status.error.message }, 'NATS reports an error');
      if (status.type !== 'disconnect' && status.type !== 'reconnect') continue;
      const isConnected = status.type === 'reconnect';
      if (isConnected) logger.info({ server: status.server }, 'connected to NATS');
      else logger.warn({ server: status.server }, 'lost a NATS server');
      this.onConnection(isConnected);
    }
  }

  #answer(question: Question, signal?: AbortSignal): Answer {
    switch (question.kind) {
      case 'status':
        return Promise.resolve(this.#holdings.replicas.map(({ status }) => status));
      case 'refresh':
        return this.catalogue.refresh().then(() => this.#reviewed);
      case 'acknowledged': {
        const shard = this.database.shards.find(({ key }) => key === question.shard);
        const isCurrent = question.epoch === this.catalogue.contents.epoch;
        return Promise.resolve(
          (isCurrent ? shard?.freshness.acknowledged(question.epoch) : null) ?? null,
        );
      }
      default:
        return this.#holdings.answer(question, signal);
    }
  }

  /** So that this node can speak for a log whose leader is gone. */
  async #learnPositions(): Promise<void> {
    for (const { freshness } of this.database.shards)
      if (
        !this.stopping.signal.aborted &&
        freshness.acknowledged(this.catalogue.contents.epoch) === null
      )
        await freshness.askLeader();
  }

  async #doChores(): Promise<void> {
    const [{ catalogue }, { name, logger }, { signal }] = [this, this.settings, this.stopping];
    const chores = [
      () => this.#learnPositions(),
      () => pause(CHORES_MILLISECONDS, signal),
      () => catalogue.refresh(),
      // It may have been removed while it was cut off.
      () => addNode(catalogue, this.#peers, name),
      () => handOver(catalogue, this.#peers, name),
      () => deleteDropped(catalogue),
    ];
    for (;;)
      for (const chore of chores) {
        if (signal.aborted) return;
        await chore().catch(
          (error: unknown) =>
            signal.aborted || logger.warn({ error: messageOf(error) }, 'a chore failed'),
        );
      }
  }

  /** It stays in the catalogue, and takes up its shards again when it is next started. */
  async leave(): Promise<void> {
    this.catalogue.onChange = () => undefined;
    this.stopping.abort(unavailable('the node is stopping.'));
    this.#responder?.stop();
    const stopped = Promise.all([this.database.close(), this.#holdings.stop(), this.#chores]);
    // This ends the requests that are still out.
    await this.catalogue.nats.connection.close();
    await stopped;
  }
}
