// The peers of the present epoch, by replica number.
import { activeReplicaNumbers, type Hello, replicaNumberOf, StrongKvError } from '@strongkv/wire';
import type { Runtime } from '../runtime.js';
import type { BoundedSocket } from './bounded-socket.js';
import { PeerLinks } from './peer-links.js';

export class PeerTable {
  private readonly byNumber = new Map<number, PeerLinks>();
  private readonly leaving = new Set<Promise<void>>();
  private linkedPeers: readonly number[] | undefined;
  private dialsWithTls = false;

  constructor(private readonly runtime: Runtime) {}

  get all(): PeerLinks[] {
    return [...this.byNumber.values()];
  }

  get(replicaNumber: number): PeerLinks | undefined {
    return this.byNumber.get(replicaNumber);
  }

  /** Cheap unless the node's linked peers have changed, as they do with each epoch. */
  update(): void {
    const { node, identity } = this.runtime;
    if (node.linkedPeers === this.linkedPeers) return;
    this.linkedPeers = node.linkedPeers;
    // Links that were dialled in plain text end with it.
    if (node.cluster.tls !== this.dialsWithTls) for (const peer of this.all) this.letGo(peer.stopDialling());
    this.dialsWithTls = node.cluster.tls;
    const served = activeReplicaNumbers(node.cluster).filter((replicaNumber) => replicaNumber !== identity.self);
    for (const replicaNumber of new Set([...this.byNumber.keys(), ...served, ...node.linkedPeers])) {
      const peer = this.byNumber.get(replicaNumber) ?? new PeerLinks(this.runtime, replicaNumber);
      this.byNumber.set(replicaNumber, peer);
      if (!served.includes(replicaNumber)) peer.stopServing();
      if (node.linkedPeers.includes(replicaNumber)) peer.startDialling();
      else this.letGo(peer.stopDialling());
      if (!served.includes(replicaNumber) && !node.linkedPeers.includes(replicaNumber))
        this.byNumber.delete(replicaNumber);
    }
  }

  /** A retired key gets nothing: it may have been retired because it was stolen. */
  admit(hello: Hello): (link: BoundedSocket) => void {
    const { cluster } = this.runtime.node;
    const replicaNumber = replicaNumberOf(cluster, hello.publicKey) ?? -1;
    const peer = activeReplicaNumbers(cluster).includes(replicaNumber) ? this.byNumber.get(replicaNumber) : undefined;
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
