// Answers questions about the replica itself. They are its own word, and pass through no block.
import {
  activeReplicaNumbers,
  type ClientMessage,
  FEATURE_VERSION,
  type Member,
  type StatusReport,
} from '@strongkv/wire';
import type { Journal } from '../journal.js';
import type { ClientLink } from '../ports.js';
import type { ReadonlyNode } from '../readonly-node.js';
import type { SnapshotManager } from '../snapshots/snapshot-manager.js';
import type { RecentActivity } from './recent-activity.js';

type StatusQuery = Extract<ClientMessage, { type: 'status' | 'activity' | 'evidence' }>;

export class StatusService {
  private readonly endings = { early: 0, full: 0 };

  constructor(
    private readonly node: ReadonlyNode,
    private readonly journal: Journal,
    private readonly activity: RecentActivity,
    private readonly snapshots: SnapshotManager,
  ) {}

  onLocked(early: boolean): void {
    this.endings[early ? 'early' : 'full']++;
  }

  status(): Omit<StatusReport, 'id'> {
    const { epoch, view, height: nextHeight } = this.node.instance;
    const { height, digest, revision, usedBytes } = this.node.head;
    return {
      ...{ epoch, view, height, digest, revision, usedBytes },
      committedHeight: nextHeight - 1,
      timeMs: this.node.blockTimeMs,
      committedTimeMs: this.node.head.timeMs,
      earlyEndings: this.endings.early,
      fullEndings: this.endings.full,
      accused: this.activeReplicas().filter((member) => this.journal.evidenceAgainst(member)),
      supportedFeatureVersion: FEATURE_VERSION,
      ...this.snapshots.status,
    };
  }

  receive(link: ClientLink, message: StatusQuery): void {
    if (message.type === 'status') return link.send({ type: 'status', id: message.id, ...this.status() });
    if (message.type === 'activity') {
      return link.send({ type: 'activity', ...this.activity.report(message, this.node.head.height) });
    }
    const evidence = this.activeReplicas().flatMap((member) => this.journal.evidenceAgainst(member) ?? []);
    link.send({ type: 'evidence', evidence });
  }

  private activeReplicas(): Member[] {
    const { cluster } = this.node;
    return activeReplicaNumbers(cluster).flatMap((replicaNumber) => cluster.allReplicas[replicaNumber] ?? []);
  }
}
