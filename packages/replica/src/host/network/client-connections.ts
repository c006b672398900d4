// The clients' connections. They share one slice of each turn of the event loop, by the time that each key
// takes, so no flood of requests makes the replica late or keeps another key waiting.
import type { ConnectionCapacity } from '@strongkv/system';
import {
  ClientMessage,
  fragmentsOf,
  fromHex,
  type Hello,
  KEEPALIVE_FRAGMENT,
  LIMITS,
  ReplicaMessage,
  StrongKvError,
  toHex,
} from '@strongkv/wire';
import { REPLICA_LIMITS } from '../../limits.js';
import { FairQueue } from '../../node/mempool/fair-queue.js';
import type { ClientLink } from '../../node/ports.js';
import { CONGESTION_RETRY_MS, handleFrame, type Runtime } from '../runtime.js';
import { type BoundedSocket, newSilenceLimit } from './bounded-socket.js';

/** The sum of what clients hold is taken again after this much traffic. */
const AUDIT_BYTES = 8 * 1024 * 1024;
/** A revoked key gets its last replies, and loses its connections after one or two of these. */
const REVOKED_GRACE_MS = 2000;

interface Connection {
  readonly link: BoundedSocket;
  readonly client: ClientLink;
  readonly key: string;
}

export class ClientConnections {
  private readonly connections = new Set<Connection>();
  private readonly byKey = new Map<string, Set<Connection>>();
  private revoked = new Set<string>();
  private readonly sweeper = setInterval(() => this.runtime.guard(() => this.closeRevoked()), REVOKED_GRACE_MS).unref();
  /** Connections with frames to handle, by key. Of one key's, whichever was served goes to the back. */
  private readonly ready = new FairQueue<Connection>(REPLICA_LIMITS.fairHalfLifeMs);
  private spentMs = 0;
  private isTurnScheduled = false;
  private unauditedBytes = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly room: ConnectionCapacity,
  ) {}

  get size(): number {
    return this.connections.size;
  }

  /** When all connections are taken, the key with the most gives one up, so that no few keys lock the rest out. */
  makeRoom({ publicKey, isOperator }: Hello): void {
    const { connectionsPerKey, adminConnections, fewConnections } = REPLICA_LIMITS;
    const { admitted, refusal } = this.room;
    const own = this.byKey.get(toHex(publicKey))?.size ?? 0;
    if (this.size < admitted && own < connectionsPerKey) return;
    // An application may have the admin's key too, and must not use up what is kept for the admin.
    const mayUseReserve = (isOperator || own < fewConnections) && this.runtime.node.isFullAdmin(publicKey);
    if (mayUseReserve && this.size < admitted + adminConnections) return;
    if (own >= connectionsPerKey) throw this.refuse(`it has its limit of ${connectionsPerKey} connections for one key`);
    const most = [...this.byKey.values()].reduce((a, b) => (b.size > a.size ? b : a));
    const [oldest] = most;
    if (oldest === undefined || most.size <= own + 1) throw this.refuse(refusal);
    oldest.link.close('all client connections are taken, and its key has the most');
    this.remove(oldest);
  }

  stop(): void {
    clearInterval(this.sweeper);
  }

  accept(hello: Hello, link: BoundedSocket): void {
    const { runtime } = this;
    const key = toHex(hello.publicKey);
    const send = (message: ReplicaMessage): void => {
      const frame = ReplicaMessage.encode(runtime.monitor.outgoing(message));
      if (hello.wantsFragments) for (const fragment of fragmentsOf(frame)) link.send(fragment);
      else link.send(frame);
    };
    const onRequest = (hash: Uint8Array): void => runtime.monitor.onRequest(hash);
    const connection = {
      link,
      key,
      client: { key: hello.publicKey, session: hello.session, epoch: hello.epoch, send, onRequest },
    };
    this.connections.add(connection);
    this.byKey.set(key, (this.byKey.get(key) ?? new Set<Connection>()).add(connection));
    runtime.guard(() => runtime.node.onClientLink(connection.client, true));

    link.limits = { frameBytes: LIMITS.clientFrameBytes, backlogBytes: REPLICA_LIMITS.clientBacklogBytes };
    link.limitSilence(newSilenceLimit());
    link.onTraffic = (bytes) => this.audit(bytes);
    if (hello.wantsFragments) link.onHeldUp = () => link.send(KEEPALIVE_FRAGMENT);
    link.onFrames = () => {
      this.ready.add(key, connection);
      this.serve();
    };
    if (link.hasFrames) link.onFrames();
    void link.closed.then(() => this.remove(connection));
  }

  private refuse(reason: string): StrongKvError {
    this.runtime.monitor.events.onRefusedConnection();
    return new StrongKvError('UNAVAILABLE', reason);
  }

  private remove(connection: Connection): void {
    if (!this.connections.delete(connection)) return;
    const ofKey = this.byKey.get(connection.key);
    ofKey?.delete(connection);
    if (ofKey?.size === 0) this.byKey.delete(connection.key);
    this.runtime.guard(() => this.runtime.node.onClientLink(connection.client, false));
  }

  private closeRevoked(): void {
    const earlier = this.revoked;
    this.revoked = new Set([...this.byKey.keys()].filter((key) => this.runtime.node.knows(fromHex(key)) === false));
    for (const key of this.revoked) {
      if (earlier.has(key)) for (const { link } of this.byKey.get(key) ?? []) link.close('its key was revoked');
    }
  }

  private serve(): void {
    const { runtime } = this;
    while (this.spentMs < REPLICA_LIMITS.sliceMs && !runtime.node.isCongested) {
      const connection = this.ready.first;
      if (connection === undefined) break;
      const { link, client, key } = connection;
      this.ready.delete(key, connection);
      const frame = link.take();
      const startMs = performance.now();
      if (frame)
        handleFrame(runtime, link, key, () => runtime.node.onClientMessage(client, ClientMessage.decode(frame)));
      const tookMs = performance.now() - startMs;
      this.spentMs += tookMs;
      this.ready.charge(key, tookMs);
      if (link.hasFrames) this.ready.add(key, connection);
    }
    this.scheduleTurn();
  }

  private scheduleTurn(): void {
    if (this.isTurnScheduled) return;
    this.isTurnScheduled = true;
    const nextTurn = (): void => {
      this.isTurnScheduled = false;
      this.spentMs = 0;
      if (!this.ready.isEmpty) this.runtime.guard(() => this.serve());
    };
    if (this.runtime.node.isCongested) setTimeout(nextTurn, CONGESTION_RETRY_MS);
    else setImmediate(nextTurn);
  }

  private audit(bytes: number): void {
    this.unauditedBytes += bytes;
    if (this.unauditedBytes < AUDIT_BYTES) return;
    this.unauditedBytes = 0;
    const links = [...this.connections].map(({ link }) => link).sort((a, b) => a.heldBytes - b.heldBytes);
    let total = 0;
    for (const link of links) {
      total += link.heldBytes;
      if (total > REPLICA_LIMITS.allClientsHeldBytes) link.close('clients hold too much memory, and this one the most');
    }
  }
}
