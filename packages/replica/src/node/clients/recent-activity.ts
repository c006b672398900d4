// What the replica remembers of its latest blocks and view changes, for the console. It does nothing for a request.
import type { Head } from '@strongkv/state';
import {
  type ActivityQuery,
  type ActivityReport,
  type BlockRecord,
  Certificate,
  Complaint,
  equalBytes,
  Header,
  type Latency,
  LIMITS,
  type ViewChangeRecord,
  type VotingRecord,
} from '@strongkv/wire';
import type { ComplaintCause } from '../../consensus/events.js';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Journal } from '../journal.js';

/** Locks run a little ahead of execution. */
const DECISIONS = 2 * LIMITS.recentEvents;

interface ExecutedBlock {
  readonly height: number;
  readonly requests: number;
  readonly revision: number;
  readonly tookMs: number | undefined;
}

export class RecentActivity {
  /** Both are rings, by height. Certificates are kept encoded, since a decoded one keeps its whole frame alive. */
  private readonly executed: ExecutedBlock[] = [];
  private readonly decisions: Uint8Array[] = [];
  private viewChanges: ViewChangeRecord[] = [];
  private complaint: { readonly epoch: number; readonly view: number; readonly cause: ComplaintCause } | undefined;
  private waitingSinceMs: number | undefined;

  constructor(
    private readonly journal: Pick<Journal, 'commitAt'>,
    { viewChange }: VotingRecord,
  ) {
    if (viewChange) this.viewChanges = [{ certificate: viewChange, cause: '' }];
  }

  /** Once the record is on disk, as its certificates may hold our own signature. */
  onSaved({ lock, viewChange }: VotingRecord, wallMs: number): void {
    if (lock) this.decisions[lock.statement.instance.height % DECISIONS] = Certificate.encode(lock);
    if (!viewChange || isSameView(viewChange, this.viewChanges[0]?.certificate)) return;
    const cause = isSameView(viewChange, this.complaint) ? (this.complaint?.cause ?? '') : '';
    const record = { certificate: Complaint.decode(Complaint.encode(viewChange)), timeMs: wallMs, cause };
    this.viewChanges = [record, ...this.viewChanges].slice(0, LIMITS.recentEvents);
  }

  onComplaint(epoch: number, { view, cause }: { view: number; cause: ComplaintCause }): void {
    this.complaint = { epoch, view, cause };
  }

  onWaiting(isAnyWaiting: boolean, nowMs: number): void {
    this.waitingSinceMs = isAnyWaiting ? (this.waitingSinceMs ?? nowMs) : undefined;
  }

  onExecuted({ height, revision }: Head, requests: number, isAnyWaiting: boolean, nowMs: number): void {
    const tookMs = this.waitingSinceMs === undefined ? undefined : nowMs - this.waitingSinceMs;
    this.executed[height % REPLICA_LIMITS.timedBlocks] = { height, revision, requests, tookMs };
    this.waitingSinceMs = isAnyWaiting ? nowMs : undefined;
  }

  report({ id, afterHeight }: ActivityQuery, executedHeight: number): ActivityReport {
    const newest = (most: number): number[] =>
      Array.from({ length: Math.min(most, executedHeight - afterHeight) }, (_, age) => executedHeight - age);
    const blocks = newest(LIMITS.recentEvents).flatMap((height) => this.blockAt(height) ?? []);
    const times = newest(REPLICA_LIMITS.timedBlocks).flatMap((height) => this.executedAt(height)?.tookMs ?? []);
    return { id, blocks, viewChanges: this.viewChanges, latency: latencyOf(times) };
  }

  private blockAt(height: number): BlockRecord | undefined {
    const commit = this.journal.commitAt(height);
    if (commit === undefined) return undefined;
    const encoded = this.decisions[height % DECISIONS];
    const locked = encoded && Certificate.decode(encoded);
    const isItsOwn = locked && equalBytes(locked.statement.hash, commit.certificate.statement.hash);
    const record = { commit, content: this.executedAt(height) };
    if (!isItsOwn) return record;
    const parent = locked.statement.kind === 'ENDORSE' ? this.journal.commitAt(height - 1) : undefined;
    const hasGroup = parent !== undefined && Header.decode(parent.header).nextActiveGroup !== undefined;
    if (hasGroup) return { ...record, groupDecision: { certificate: locked, parentHeader: parent.header } };
    // Without its parent, which may be pruned, a group's certificate would look forged.
    return parent || height === 1 || locked.statement.kind === 'DECIDE' ? { ...record, decision: locked } : record;
  }

  private executedAt(height: number): ExecutedBlock | undefined {
    const block = this.executed[height % REPLICA_LIMITS.timedBlocks];
    return block?.height === height ? block : undefined;
  }
}

function isSameView(view: Complaint, other: { epoch: number; view: number } | undefined): boolean {
  return view.epoch === other?.epoch && view.view === other.view;
}

function latencyOf(timesMs: readonly number[]): Latency | undefined {
  if (timesMs.length === 0) return undefined;
  const meanMs = timesMs.reduce((sum, ms) => sum + ms) / timesMs.length;
  return { meanMicros: Math.round(1000 * meanMs), slowestMicros: Math.round(1000 * Math.max(...timesMs)) };
}
