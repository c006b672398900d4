// The clients' connections. They share one slice of each turn of the event loop, key by key and in turn, so no flood
// of requests makes the replica late or keeps another key waiting.
import { ClientMessage, type Hello, LIMITS, ReplicaMessage, StrongKvError, toHex } from '#wire';
import { REPLICA_LIMITS } from '../limits.js';
import type { ClientLink } from '../node/ports.js';
import type { Link } from './link.js';
import { CONGESTION_RETRY_MS, handleFrame, type Runtime } from './runtime.js';

/** The sum of what clients hold is taken again after this much traffic. */
const AUDIT_BYTES = 8 * 1024 * 1024;

interface Connection {
  readonly link: Link;
  readonly client: ClientLink;
  readonly key: string;
}

export class Clients {
  private readonly connections = new Set<Connection>();
  private readonly countByKey = new Map<string, number>();
  /** Connections with frames to handle. Both levels are queues: whoever was served goes to the back. */
  private readonly ready = new Map<string, Set<Connection>>();
  private spentMs = 0;
  private isTurnScheduled = false;
  private unauditedBytes = 0;

  constructor(private readonly runtime: Runtime) {}

  get size(): number {
    return this.connections.size;
  }

  /** Throws if there is no room for another connection of this key. */
  checkRoom(publicKey: Uint8Array): void {
    const { clientConnections, connectionsPerKey } = REPLICA_LIMITS;
    if (this.size >= clientConnections) {
      throw new StrongKvError('UNAVAILABLE', `it has its limit of ${clientConnections} client connections`);
    }
    if ((this.countByKey.get(toHex(publicKey)) ?? 0) >= connectionsPerKey) {
      throw new StrongKvError('UNAVAILABLE', `it has its limit of ${connectionsPerKey} connections for one key`);
    }
  }

  accept(hello: Hello, link: Link): void {
    const { runtime } = this;
    const key = toHex(hello.publicKey);
    const send = (message: ReplicaMessage): void => link.send(ReplicaMessage.encode(message));
    const connection = {
      link,
      key,
      client: { key: hello.publicKey, session: hello.session, epoch: hello.epoch, send },
    };
    this.connections.add(connection);
    this.countByKey.set(key, (this.countByKey.get(key) ?? 0) + 1);
    runtime.guard(() => runtime.node.onClientLink(connection.client, true));

    link.limits = { frameBytes: LIMITS.clientFrameBytes, backlogBytes: REPLICA_LIMITS.clientBacklogBytes };
    link.onTraffic = (bytes) => this.audit(bytes);
    link.onFrames = () => {
      this.enqueue(connection);
      this.serve();
    };
    if (link.hasFrames) link.onFrames();
    void link.closed.then(() => this.remove(connection));
  }

  private remove(connection: Connection): void {
    const count = (this.countByKey.get(connection.key) ?? 1) - 1;
    if (count > 0) this.countByKey.set(connection.key, count);
    else this.countByKey.delete(connection.key);
    this.connections.delete(connection);
    this.runtime.guard(() => this.runtime.node.onClientLink(connection.client, false));
  }

  private enqueue(connection: Connection): void {
    this.ready.set(connection.key, (this.ready.get(connection.key) ?? new Set<Connection>()).add(connection));
  }

  private dequeue(): Connection | undefined {
    const [queue] = this.ready.values();
    const [connection] = queue ?? [];
    if (queue === undefined || connection === undefined) return undefined;
    queue.delete(connection);
    this.ready.delete(connection.key);
    if (queue.size > 0) this.ready.set(connection.key, queue);
    return connection;
  }

  private serve(): void {
    const { runtime } = this;
    while (this.spentMs < REPLICA_LIMITS.sliceMs && !runtime.node.isCongested) {
      const connection = this.dequeue();
      if (connection === undefined) break;
      const { link, client, key } = connection;
      const frame = link.take();
      const startMs = performance.now();
      if (frame)
        handleFrame(runtime, link, key, () => runtime.node.onClientMessage(client, ClientMessage.decode(frame)));
      this.spentMs += performance.now() - startMs;
      if (link.hasFrames) this.enqueue(connection);
    }
    this.scheduleTurn();
  }

  private scheduleTurn(): void {
    if (this.isTurnScheduled) return;
    this.isTurnScheduled = true;
    const nextTurn = (): void => {
      this.isTurnScheduled = false;
      this.spentMs = 0;
      if (this.ready.size > 0) this.runtime.guard(() => this.serve());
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
