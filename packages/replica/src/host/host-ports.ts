// The node's ports, on real clocks, sockets and LevelDB.
import type { Disk } from '@strongkv/storage';
import { type FetchRequest, PeerMessage, type StrongKvError } from '@strongkv/wire';
import type { Now } from '../consensus/events.js';
import type { NodeReport, Ports } from '../node/ports.js';
import type { ReplicaMonitor } from './monitor/replica-monitor.js';
import type { PeerTable } from './network/peer-table.js';

export interface PortOwner {
  readonly peers: PeerTable;
  readonly monitor: ReplicaMonitor;
  guard(action: () => void): void;
  tick(settledMs: number): void;
  report(report: NodeReport): void;
  fail(error: unknown): void;
}

/** Peers nearly always form these certificates themselves, so they wait for the next frame, which saves a wake-up. */
const DEFERRABLE: ReadonlySet<PeerMessage['type']> = new Set(['decided', 'commit']);

export class HostPorts implements Ports {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly owner: PortOwner,
    readonly disk: Disk,
  ) {}

  now(): Now {
    return { monotonicMs: performance.now(), wallMs: Date.now() };
  }

  /** Timers fire before sockets are read, and immediates after. In between, what had arrived is handled. */
  wakeAt(monotonicMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => {
        const settledMs = performance.now();
        this.defer(() => this.owner.tick(settledMs));
      },
      Math.max(0, Math.ceil(monotonicMs - performance.now())),
    );
  }

  defer(run: () => void): void {
    setImmediate(() => this.owner.guard(run));
  }

  send(peer: number, message: PeerMessage): void {
    this.sendFrame(peer, PeerMessage.encode(message));
  }

  sendFrame(peer: number, frame: Uint8Array): void {
    this.owner.peers.get(peer)?.send(frame);
  }

  broadcast(message: PeerMessage): void {
    this.owner.monitor.votes.onBroadcast(message, performance.now());
    const peers = this.owner.peers.all;
    if (peers.length === 0) return;
    const frame = PeerMessage.encode(message);
    const isDeferrable = DEFERRABLE.has(message.type);
    for (const peer of peers) {
      if (isDeferrable) peer.sendDeferred(frame);
      else peer.send(frame);
    }
  }

  fetch(peer: number, request: FetchRequest): boolean {
    return this.owner.peers.get(peer)?.fetch(request) ?? false;
  }

  dropPeer(peer: number, reason: string): void {
    this.owner.peers.get(peer)?.drop(reason);
  }

  report(report: NodeReport): void {
    this.owner.report(report);
  }

  halt(cause: StrongKvError): void {
    this.owner.fail(cause);
  }

  close(): void {
    clearTimeout(this.timer);
  }
}
