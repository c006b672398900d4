// The peers of the present epoch, by seat.
import { activeSeats, type Hello, StrongKvError, seatOf } from '@strongkv/wire';
import type { Runtime } from '../runtime.js';
import type { Link } from './bounded-socket.js';
import { Peer } from './peer-links.js';

export class Peers {
  private readonly bySeat = new Map<number, Peer>();
  private readonly leaving = new Set<Promise<void>>();
  private circle: readonly number[] | undefined;
  private dialsWithTls = false;

  constructor(private readonly runtime: Runtime) {}

  get all(): Peer[] {
    return [...this.bySeat.values()];
  }

  get(seat: number): Peer | undefined {
    return this.bySeat.get(seat);
  }

  /** Cheap unless the node's circle has changed, as it does with each epoch. */
  update(): void {
    const { node, identity } = this.runtime;
    if (node.circle === this.circle) return;
    this.circle = node.circle;
    // Links that were dialled in plain text end with it.
    if (node.cluster.tls !== this.dialsWithTls) for (const peer of this.all) this.letGo(peer.stopDialling());
    this.dialsWithTls = node.cluster.tls;
    const served = activeSeats(node.cluster).filter((seat) => seat !== identity.self);
    for (const seat of new Set([...this.bySeat.keys(), ...served, ...node.circle])) {
      const peer = this.bySeat.get(seat) ?? new Peer(this.runtime, seat);
      this.bySeat.set(seat, peer);
      if (!served.includes(seat)) peer.stopServing();
      if (node.circle.includes(seat)) peer.startDialling();
      else this.letGo(peer.stopDialling());
      if (!served.includes(seat) && !node.circle.includes(seat)) this.bySeat.delete(seat);
    }
  }

  /** A retired key gets nothing: it may have been retired because it was stolen. */
  admit(hello: Hello): (link: Link) => void {
    const { cluster } = this.runtime.node;
    const seat = seatOf(cluster, hello.publicKey) ?? -1;
    const peer = activeSeats(cluster).includes(seat) ? this.bySeat.get(seat) : undefined;
    if (peer === undefined) throw new StrongKvError('UNAUTHENTICATED', 'this key is not that of another member');
    peer.checkRoom();
    return (link) => peer.accept(hello, link);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.leaving, ...this.all.map((peer) => peer.stopDialling())]);
  }

  private letGo(stopped: Promise<void>): void {
    this.leaving.add(stopped);
    void stopped.then(() => this.leaving.delete(stopped));
  }
}
