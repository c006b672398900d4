// Joins a node to its disk, its peers and its clients, and takes them apart again.
import type { Logger } from 'pino';
import { createDataDirectory, type LevelStore, openDataDirectory } from '#storage';
import {
  type Address,
  type Cluster,
  type Hello,
  invariant,
  type KeyFile,
  memberIndexOf,
  messageOf,
  parseAddress,
  type Signer,
  StrongKvError,
  toHex,
  type Verify,
  verifyEd25519,
} from '#wire';
import type { Identity } from '../consensus/context.js';
import { firstRows, ReplicaNode } from '../node/node.js';
import type { Report } from '../node/ports.js';
import { Clients } from './clients.js';
import { HostPorts } from './host-ports.js';
import type { Link } from './link.js';
import { Listener } from './listener.js';
import { createLogger, logReport, sparingly } from './log.js';
import { Peer } from './peer.js';
import { Probes } from './probes.js';
import type { Runtime } from './runtime.js';

/** A replica that trails the log by more than this does not count as ready. */
const MAX_READY_LAG_HEIGHTS = 16;

export interface ReplicaOptions {
  readonly dataDir: string;
  /** Where to listen, if not at the address that the cluster file gives for this member. */
  readonly listen?: Address | undefined;
  /** A pino level. The default is "info". */
  readonly logLevel?: string | undefined;
  /** Lets a test put something else between the host and the protocol. */
  readonly createNode?: (identity: Identity, ports: HostPorts) => ReplicaNode;
}

export interface RunningReplica {
  readonly id: string;
  /** Settles when all is closed: with undefined after `stop`, or with the error that stopped the replica. */
  readonly stopped: Promise<Error | undefined>;
  stop(): Promise<void>;
}

/** The only way in which a data directory comes to be. A replica's start never makes one (rule 12). */
export function createReplicaDirectory(path: string, cluster: Cluster, key: KeyFile): Promise<void> {
  return createDataDirectory(path, { cluster, key, initialRows: firstRows(cluster) });
}

export async function startReplica(options: ReplicaOptions): Promise<RunningReplica> {
  let host: Host | undefined;
  const { cluster, signer, store } = await openDataDirectory(options.dataDir, {
    onFailure: (error) => host?.fail(error),
  });
  try {
    host = new Host(cluster, signer, store, options);
    await host.start();
    return host;
  } catch (error) {
    await (host ? host.stop() : store.close());
    throw error;
  }
}

class Host implements Runtime, RunningReplica {
  readonly id: string;
  readonly identity: Identity;
  readonly node: ReplicaNode;
  readonly log: Logger;
  readonly peers = new Map<number, Peer>();
  readonly warnSparingly = sparingly((fields, message) => this.log.warn(fields, message));
  readonly informSparingly = sparingly((fields, message) => this.log.info(fields, message));
  readonly stopped: Promise<Error | undefined>;
  signatureChecks = 0;
  private readonly address: Address;
  private readonly ports: HostPorts;
  private readonly clients = new Clients(this);
  private readonly probes = new Probes(this);
  private readonly listener = new Listener(this, (hello) => this.admit(hello), this.probes.handle);
  private isStopping = false;
  private beginStopping: (cause: Error | undefined) => void = () => {};

  constructor(
    cluster: Cluster,
    signer: Signer,
    private readonly store: LevelStore,
    options: ReplicaOptions,
  ) {
    const self = memberIndexOf(cluster, signer.publicKey) ?? -1;
    const member = cluster.members[self];
    const address = options.listen ?? (member && parseAddress(member.address));
    invariant(member && address, 'a data directory holds the key of a member');
    const memberKeys = new Set(cluster.members.map(({ publicKey }) => publicKey));
    const verify: Verify = (publicKey, message, signature) => {
      if (memberKeys.has(publicKey)) this.signatureChecks++;
      return verifyEd25519(publicKey, message, signature);
    };
    this.id = member.id;
    this.address = address;
    this.identity = { cluster, self, signer, verify };
    this.log = createLogger(options.logLevel ?? 'info').child({ replica: member.id });
    this.ports = new HostPorts(this, store);
    this.node = options.createNode?.(this.identity, this.ports) ?? new ReplicaNode(this.identity, this.ports);
    const stopping = new Promise<Error | undefined>((resolve) => (this.beginStopping = resolve));
    this.stopped = stopping.then((cause) => this.shutDown(cause));
  }

  get connectedPeers(): number {
    return [...this.peers.values()].filter((peer) => peer.isConnected).length;
  }

  get clientConnections(): number {
    return this.clients.size;
  }

  get obstacle(): string | undefined {
    const { height, committedHeight } = this.node.status();
    if (this.connectedPeers + 1 < this.identity.cluster.quorums.full) {
      const missing = [...this.peers.values()].filter((peer) => !peer.isConnected).map(({ member }) => member.id);
      return `no quorum: cannot reach ${missing.join(', ')}`;
    }
    return committedHeight - height > MAX_READY_LAG_HEIGHTS
      ? `catching up: ${height} of ${committedHeight}`
      : undefined;
  }

  async start(): Promise<void> {
    const { cluster, self } = this.identity;
    await this.listener.listen(this.address);
    for (const [index, member] of cluster.members.entries()) {
      if (index !== self) this.peers.set(index, new Peer(this, index, member));
    }
    this.guard(() => this.node.start());
    const { height, view } = this.node.status();
    this.log.info({ ...this.address, cluster: toHex(cluster.id), height, view }, 'started');
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    this.beginStopping(undefined);
    await this.stopped;
  }

  fail(error: unknown): void {
    this.isStopping = true;
    this.beginStopping(error instanceof Error ? error : new Error(messageOf(error)));
  }

  guard(action: () => void): void {
    if (this.isStopping) return;
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  tick(settledMs: number): void {
    this.node.tick(settledMs);
  }

  report(report: Report): void {
    logReport(this.log, this.identity, report);
    this.probes.observe(report);
  }

  private admit(hello: Hello): (link: Link) => void {
    if (hello.channel === 'CLIENT') {
      if (!this.node.knows(hello.publicKey)) {
        const remedy = 'use the admin key, or have an admin run "strongkv access grant" for it';
        throw new StrongKvError('UNAUTHENTICATED', `the cluster does not know this key: ${remedy}`);
      }
      this.clients.checkRoom(hello.publicKey);
      return (link) => this.clients.accept(hello, link);
    }
    const peer = this.peers.get(memberIndexOf(this.identity.cluster, hello.publicKey) ?? -1);
    if (peer === undefined) throw new StrongKvError('UNAUTHENTICATED', 'this key is not that of another member');
    peer.checkRoom();
    return (link) => peer.accept(hello.channel, link);
  }

  private async shutDown(cause: Error | undefined): Promise<Error | undefined> {
    this.ports.close();
    await Promise.all([this.listener.close(), ...[...this.peers.values()].map((peer) => peer.stop())]);
    const failure = await this.store.close().then(
      () => cause,
      (error: Error) => cause ?? error,
    );
    if (failure) this.log.fatal({ err: failure }, 'stopped by an error');
    else this.log.info('stopped');
    return failure;
  }
}
