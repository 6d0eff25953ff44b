// Three NATS servers and some nodes on loopback, each a process of its own.
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { lockFile } from '../../../engine/embedded.js';
import { invalid, NearlistError, show } from '../../../engine/errors.js';
import { unlessAborted } from '../../../engine/portable.js';
import { Child } from './child.js';
import { freePorts, LocalServer } from './server.js';

const COMMAND = fileURLToPath(new URL('../../cli/main.js', import.meta.url));
const SERVERS = 3;

export class LocalNode extends Child {
  readonly folder: string;
  address = '';

  constructor(
    parent: string,
    readonly name: string,
    readonly flags: string[],
  ) {
    super(`node ${name}`, join(parent, `${name}.log`));
    this.folder = join(parent, name);
  }

  async start(): Promise<void> {
    const parameters = [
      COMMAND,
      'serve',
      this.folder,
      '--json',
      '--node',
      this.name,
      ...this.flags,
    ];
    const [line] = (await this.launch(process.execPath, parameters, ({ stdout }) =>
      once(createInterface(stdout as Readable), 'line'),
    )) as string[];
    this.address = (JSON.parse(line) as { address: string }).address;
  }
}

export class LocalCluster {
  readonly servers: LocalServer[] = [];
  readonly nodes: LocalNode[] = [];
  #lock: ReturnType<typeof lockFile> = null;

  /** `program` is nats-server, and `flags` are for every node. */
  constructor(
    readonly folder: string,
    readonly program: string,
    readonly flags: string[] = [],
  ) {}

  /** As --nats takes them. */
  get nats(): string {
    return this.servers.map(({ address }) => address).join(',');
  }

  async #addNode(port: number): Promise<void> {
    const flags = ['--nats', this.nats, '--port', String(port), ...this.flags];
    const node = new LocalNode(this.folder, `node-${this.nodes.length + 1}`, flags);
    this.nodes.push(node);
    await node.start();
  }

  /** NATS takes no lock, and two servers on one store would ruin it. */
  async #claim(): Promise<void> {
    await mkdir(this.folder, { recursive: true }).catch(({ code }: NodeJS.ErrnoException) => {
      throw invalid(`${show(this.folder)} cannot be made a folder (${code}).`);
    });
    if (!(this.#lock = lockFile(join(this.folder, 'cluster.lock'))))
      throw new NearlistError(
        'LOCKED',
        `a cluster is running in ${show(this.folder)} already. Stop it, or choose another folder.`,
      );
  }

  /** Call `stop` even if this fails. */
  async start(
    nodes: number,
    { firstPort = 0, signal }: { firstPort?: number; signal?: AbortSignal } = {},
  ): Promise<void> {
    await this.#claim();
    const free = await freePorts(3 * SERVERS);
    const [clients, monitors, routes] = [0, 1, 2].map((kind) =>
      free.slice(kind * SERVERS, (kind + 1) * SERVERS),
    );
    for (let at = 0; at < SERVERS; at++) {
      const ports = {
        clients: clients[at],
        monitor: monitors[at],
        routes: [...routes.slice(at), ...routes.slice(0, at)],
      };
      this.servers.push(new LocalServer(this.program, this.folder, `nats-${at + 1}`, ports));
    }
    await unlessAborted(Promise.all(this.servers.map((server) => server.start())), signal);
    const added = Array.from({ length: nodes }, (_, at) =>
      this.#addNode(firstPort && firstPort + at),
    );
    await unlessAborted(Promise.all(added), signal);
  }

  async stop(signal?: NodeJS.Signals): Promise<void> {
    for (const children of [this.nodes, this.servers])
      await Promise.all(children.map((child) => child.stop(signal)));
    this.#lock?.release();
  }
}
