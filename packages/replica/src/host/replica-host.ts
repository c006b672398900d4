// Joins a node to its disk, its peers and its clients, and takes them apart again.

import { createDataDirectory, type GenesisSnapshot, type LevelDisk, openDataDirectory } from '@strongkv/storage';
import type { CertificateFiles } from '@strongkv/system';
import { ConnectionCapacity } from '@strongkv/system';
import {
  type Address,
  type Cluster,
  type Hello,
  invariant,
  type KeyFile,
  messageOf,
  parseAddress,
  REBUILDING,
  replicaNumberOf,
  type Signer,
  StrongKvError,
  toHex,
  type Verify,
  verifyEd25519,
} from '@strongkv/wire';
import type { Logger } from 'pino';
import type { Identity } from '../consensus/context.js';
import { setAsideFalseBranch } from '../node/catch-up/false-branch.js';
import type { NodeReport } from '../node/ports.js';
import { firstRows, ReplicaNode } from '../node/replica-node.js';
import { guardKeyFile } from './guard-key-file.js';
import { HostPorts } from './host-ports.js';
import { createLogger, logReport, throttled } from './log.js';
import { serveProbes } from './monitor/probes.js';
import { ReplicaMonitor } from './monitor/replica-monitor.js';
import type { BoundedSocket } from './network/bounded-socket.js';
import { ClientConnections } from './network/client-connections.js';
import { ReplicaHttpServer } from './network/http-server.js';
import { PeerTable } from './network/peer-table.js';
import { REPLICA_FILES } from './open-files.js';
import { CONGESTION_RETRY_MS, type Runtime } from './runtime.js';

const CATCHING_UP = 'it is catching up, and does not know this key yet';

export interface ReplicaOptions {
  readonly dataDir: string;
  /** Where to listen, if not at the address that the cluster file gives for this member. */
  readonly listen?: Address | undefined;
  /** The operator's own TLS certificate. Without one, the replica makes its own. */
  readonly certificate?: CertificateFiles | undefined;
  /** Lets a replica of a cluster without TLS listen beyond loopback. */
  readonly allowPlaintext?: boolean | undefined;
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
export function createReplicaDirectory(
  path: string,
  cluster: Cluster,
  key: KeyFile,
  origin?: GenesisSnapshot,
): Promise<void> {
  return createDataDirectory(path, { cluster, key, initialRows: firstRows(cluster), origin });
}

export async function startReplica(options: ReplicaOptions): Promise<RunningReplica> {
  let host: ReplicaHost | undefined;
  let failBeforeHost: (error: unknown) => void = () => {};
  const guardBeforeHost = (action: () => void): void => {
    try {
      action();
    } catch (error) {
      failBeforeHost(error);
    }
  };
  const { cluster, signer, disk } = await openDataDirectory(options.dataDir, {
    onFailure: (error) => (host ? host.fail(error) : failBeforeHost(error)),
    run: (callback) => (host ? host.guard(callback) : guardBeforeHost(callback)),
    onSync: (ms) => host?.monitor.onSync(ms),
  });
  try {
    const replica = cluster.allReplicas[replicaNumberOf(cluster, signer.publicKey) ?? -1]?.id;
    const log = createLogger(options.logLevel ?? 'info').child({ replica });
    await new Promise<void>((resolve, reject) => {
      failBeforeHost = reject;
      setAsideFalseBranch(disk, cluster, (report) => logReport(log, cluster, report), resolve);
    });
    host = new ReplicaHost(cluster, signer, disk, log, options);
    await host.start(options);
    return host;
  } catch (error) {
    host?.fail(error);
    await (host ? host.stopped : disk.close());
    throw error;
  }
}

class ReplicaHost implements Runtime, RunningReplica {
  readonly id: string;
  readonly node: ReplicaNode;
  readonly room = new ConnectionCapacity(REPLICA_FILES);
  readonly peers = new PeerTable(this);
  readonly monitor: ReplicaMonitor = new ReplicaMonitor(this);
  readonly warnThrottled = throttled((fields, message) => this.log.warn(fields, message));
  readonly infoThrottled = throttled((fields, message) => this.log.info(fields, message));
  readonly stopped: Promise<Error | undefined>;
  signatureChecks = 0;
  /** With the cluster as the data directory's file has it. */
  private readonly asFiled: Identity;
  private readonly ports: HostPorts;
  private readonly clients = new ClientConnections(this, this.room);
  private readonly listener = new ReplicaHttpServer(this, (hello) => this.admit(hello), serveProbes(this.monitor));
  private isStopping = false;
  private beginStopping: (cause: Error | undefined) => void = () => {};

  constructor(
    cluster: Cluster,
    signer: Signer,
    readonly disk: LevelDisk,
    readonly log: Logger,
    options: ReplicaOptions,
  ) {
    const self = replicaNumberOf(cluster, signer.publicKey) ?? -1;
    const replicaNumber = cluster.allReplicas[self];
    invariant(replicaNumber, 'a data directory holds the key of one of its replicas');
    const verify: Verify = (publicKey, message, signature) => {
      if (this.node.cluster.members.some((member) => member.publicKey === publicKey)) this.signatureChecks++;
      return verifyEd25519(publicKey, message, signature);
    };
    this.id = replicaNumber.id;
    this.asFiled = { cluster, self, signer, verify };
    this.ports = new HostPorts(this, disk);
    this.node = options.createNode?.(this.asFiled, this.ports) ?? new ReplicaNode(this.asFiled, this.ports);
    const stopping = new Promise<Error | undefined>((resolve) => (this.beginStopping = resolve));
    this.stopped = stopping.then((cause) => this.shutDown(cause));
  }

  get identity(): Identity {
    return { ...this.asFiled, cluster: this.node.cluster };
  }

  get cluster(): Cluster {
    return this.node.cluster;
  }

  get self(): number {
    return this.asFiled.self;
  }

  get clientConnections(): number {
    return this.clients.size;
  }

  async start({ dataDir, listen, certificate, allowPlaintext = false }: ReplicaOptions): Promise<void> {
    const { cluster: filed, self } = this.asFiled;
    const cluster = filed.epoch > this.node.cluster.epoch ? filed : this.node.cluster;
    const known = parseAddress(cluster.allReplicas[self]?.address ?? '');
    const address = listen ?? known;
    if (address === undefined)
      throw new StrongKvError('INVALID_ARGUMENT', `${this.id} has no usable address: give --listen`);
    const { id, log } = this;
    const { tls } = cluster;
    await guardKeyFile(dataDir, log);
    this.room.warnIfReduced(log);
    const ownCertificate = { id, host: known?.host, files: certificate, log };
    await this.listener.listen({ address, tls, allowPlaintext, handshakes: this.room.pending, ...ownCertificate });
    this.guard(() => this.node.start());
    this.peers.update();
    this.monitor.start();
    const { height, view } = this.node.status();
    this.log.info({ ...address, tls, cluster: toHex(cluster.id), epoch: cluster.epoch, height, view }, 'started');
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

  /** Nothing is settled while we ourselves have stopped reading: a relay or a lock may be among what waits. */
  tick(settledMs: number): void {
    const isSettled = !this.peers.all.some((peer) => peer.isKeptWaiting);
    this.node.tick(isSettled ? settledMs : Number.NEGATIVE_INFINITY);
    if (!isSettled) this.ports.wakeAt(performance.now() + CONGESTION_RETRY_MS);
  }

  report(report: NodeReport): void {
    logReport(this.log, this.node.cluster, report);
    if (this.node.cluster.tls) this.listener.requireTls();
    this.peers.update();
    this.monitor.onReport(report);
  }

  private admit(hello: Hello): (link: BoundedSocket) => void {
    if (hello.channel === 'CLIENT') {
      const isKnown = this.node.knows(hello.publicKey);
      if (isKnown === undefined) throw new StrongKvError('UNAVAILABLE', this.node.hasState ? CATCHING_UP : REBUILDING);
      if (!isKnown) {
        const remedy = 'use the admin key, or have an admin run "strongkv access grant" for it';
        throw new StrongKvError('UNAUTHENTICATED', `the cluster does not know this key: ${remedy}`);
      }
      this.clients.makeRoom(hello);
      return (link) => this.clients.accept(hello, link);
    }
    // The first release cannot tell from a cluster file that the cluster started at a later version.
    const { featureVersion } = this.node.cluster;
    if ((hello.featureVersion ?? 1) < featureVersion) {
      throw new StrongKvError('UNAVAILABLE', `the cluster is at feature version ${featureVersion}: upgrade strongkv`);
    }
    return this.peers.admit(hello);
  }

  private async shutDown(cause: Error | undefined): Promise<Error | undefined> {
    this.ports.close();
    this.monitor.stop();
    this.clients.stop();
    await Promise.all([this.listener.close(), this.peers.stop()]);
    const failure = await this.disk.close().then(
      () => cause,
      (error: Error) => cause ?? error,
    );
    if (failure) this.log.fatal({ err: failure }, 'stopped by an error');
    else this.log.info('stopped');
    return failure;
  }
}
