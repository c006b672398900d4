// Puts together what a replica reports of its own health and its peers'.
import { activeReplicaNumbers, type PeerHealth, type SelfReport } from '@strongkv/wire';
import { MissedVoteTracker } from './missed-vote-tracker.js';
import type { MonitoredHost, MonitoredPeer } from './monitored-host.js';
import { hangMsOf, StallDetector } from './stall-detector.js';
import { SustainedDelay } from './sustained-delay.js';

export class HealthReporter {
  readonly votes: MissedVoteTracker;
  private readonly progress = new StallDetector();
  private readonly syncs = new SustainedDelay();
  private readonly pauses = new SustainedDelay();
  private startHeight: number | undefined;

  constructor(private readonly host: MonitoredHost) {
    this.votes = new MissedVoteTracker(host);
  }

  onSync(ms: number, nowMs: number): void {
    this.syncs.add(ms, nowMs);
    this.progress.onSync();
  }

  onPause(ms: number, nowMs: number): void {
    this.pauses.add(ms, nowMs);
  }

  /** To be asked at the start, and about once a second. */
  report(nowMs: number): SelfReport {
    const { cluster, self, node, peers, disk } = this.host;
    const { votes } = this;
    const [height, committedHeight] = [node.head.height, node.instance.height - 1];
    this.startHeight ??= committedHeight;
    const waitsForDisk = disk.journal.pendingBytes > 0 || node.isCongested;
    const position = { cluster, height, committedHeight, waitingRequests: node.waitingRequests, waitsForDisk };
    const progress = this.progress.at(position, nowMs);
    // Peers that are handed our work say something, if only a complaint. They owe us nothing while we execute.
    const isOwedMessages = progress.stuckMs > 0 && height === committedHeight;
    const syncMs = this.syncs.at(nowMs);

    const healthOf = (peer: MonitoredPeer): PeerHealth => ({
      publicKey: peer.publicKey,
      isHeard: peer.isHeard,
      isReached: peer.answersWithin(hangMsOf(cluster), nowMs),
      delayMs: Math.ceil(syncMs + peer.sustainedRoundTripMs(nowMs)),
      clockAheadMs: Math.max(0, peer.clockAheadMs ?? 0),
      clockBehindMs: Math.max(0, -(peer.clockAheadMs ?? 0)),
      missed: votes.missedBy(peer.replicaNumber, nowMs),
      isQuiet:
        isOwedMessages && cluster.memberNumbers.includes(peer.replicaNumber) && peer.quietMs(nowMs) > progress.stuckMs,
    });
    const health = {
      ...progress,
      isRebuilding: !node.hasState,
      isBarred: node.isBarred,
      ownDelayMs: Math.ceil(syncMs + this.pauses.at(nowMs)),
      skippedHeight: Math.max(this.startHeight, votes.skippedHeight),
      missed: votes.missedBy(self, nowMs),
      hasRefused: votes.hasRefused,
      peers: activeReplicaNumbers(cluster)
        .flatMap((replicaNumber) => peers.get(replicaNumber) ?? [])
        .map(healthOf),
    };
    return { height, committedHeight, health };
  }
}
