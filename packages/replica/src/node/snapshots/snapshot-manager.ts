// The node's one entry to this folder: taking and serving snapshots, and repairing or replacing the state.
import { attestedBy, type Head, isFullAdmin, signAttestation } from '@strongkv/state';
import { tryNow } from '@strongkv/storage';
import {
  activeReplicaNumbers,
  type Checkpoint,
  type Cluster,
  type Commit,
  type FetchRequest,
  type FetchResponse,
  Header,
  type OpenedRequest,
  type StatusReport,
  type StrongKvError,
  sameCheckpoint,
} from '@strongkv/wire';
import type { Identity } from '../../consensus/context.js';
import { isFull, readLog } from '../catch-up/block-fetcher.js';
import type { PendingFetches } from '../catch-up/pending-fetches.js';
import { BackupService } from '../clients/backup-service.js';
import type { Executor } from '../execution/executor.js';
import type { Journal } from '../journal.js';
import type { Mempool } from '../mempool/mempool.js';
import type { Ports } from '../ports.js';
import type { ReadonlyNode } from '../readonly-node.js';
import { Checkpointer, type CheckpointerOwner } from './checkpointer.js';
import { findLogGap } from './integrity-checks.js';
import { type RecoveryOwner, StateRecovery } from './state-recovery.js';

/** What it needs of the rest of the replica. */
export interface SnapshotManagerOwner {
  readonly node: ReadonlyNode;
  readonly journal: Journal;
  readonly executor: Executor;
  readonly mempool: Mempool;
  readonly fetches: PendingFetches;
  /** Hands a request of our own to all replicas, unless it is settled. */
  publish(request: OpenedRequest): void;
  /** The executor has let go of its state, or has taken up a new one. */
  onStateReplaced(): void;
  onKeptDiscarded(): void;
  onWork(): void;
  halt(cause: StrongKvError): void;
}

export class SnapshotManager implements CheckpointerOwner, RecoveryOwner {
  readonly recovery: StateRecovery;
  readonly backups: BackupService;
  private readonly checkpointer: Checkpointer;

  constructor(
    private readonly identity: Identity,
    private readonly owner: SnapshotManagerOwner,
    private readonly ports: Ports,
  ) {
    this.checkpointer = new Checkpointer(this, ports);
    this.recovery = new StateRecovery(this, this.checkpointer, owner.fetches, ports);
    this.backups = new BackupService(this.checkpointer, (key, height) => {
      // A state from before the snapshot may not know of a revocation.
      return height <= this.head.height && tryNow(isFullAdmin(key), owner.executor.store) === true;
    });
  }

  get cluster(): Cluster {
    return this.owner.node.cluster;
  }

  get linkedPeers(): readonly number[] {
    return this.owner.node.linkedPeers;
  }

  get head(): Head {
    return this.owner.executor.head;
  }

  get isAlone(): boolean {
    return activeReplicaNumbers(this.cluster).every((replicaNumber) => replicaNumber === this.identity.self);
  }

  /** All that we hold came from the members before us, who are to stay until we have caught up. */
  get hasOnlyInherited(): boolean {
    const { origin, memberNumbers } = this.cluster;
    if (origin === undefined || this.owner.executor.committedHeight >= origin.firstHeight) return false;
    return origin.previous.memberNumbers.some((replicaNumber) => !memberNumbers.includes(replicaNumber));
  }

  /** The log is needed from the height after this. */
  get resumesFromHeight(): number {
    return this.owner.executor.hasState ? this.head.height : (this.checkpointer.pruner.kept?.height ?? 0);
  }

  get status(): Pick<StatusReport, 'checkpointHeight' | 'prunedHeight' | 'repairs' | 'transfers'> {
    const { kept, prunedHeight } = this.checkpointer.pruner;
    return { checkpointHeight: kept?.height ?? 0, prunedHeight, ...this.recovery.counts };
  }

  start(): void {
    const { checkpointer, recovery } = this;
    const { disk } = this.ports;
    checkpointer.pruner.sweep();
    checkpointer.onSnapshotsChanged();
    disk.snapshotStore.watch(() => this.onSnapshotsChanged());
    disk.watchState((problem) => recovery.repair(problem));
    if (disk.state.isStopped) return;
    if (!this.owner.executor.hasState) recovery.rebuild();
    else if (this.head.height < checkpointer.pruner.prunedHeight) recovery.replace();
    else checkpointer.resume();
  }

  onExecuted(): void {
    const { certified, announced } = this.head;
    // The attestations that came too late would each cost a block.
    if (certified?.height !== announced?.height)
      this.owner.mempool.recheckWhere((each) => attestedBy(each) !== undefined);
    this.checkpointer.onExecuted();
  }

  serveLog(peer: number, height: number): FetchResponse {
    const response = readLog(this.owner.journal, height, this.checkpointer.pruner.prunedHeight);
    if (isFull(response.blocks)) this.checkpointer.pins.renew(peer, this.ports.now().monotonicMs);
    return response;
  }

  servePart(peer: number, { height, hash, part = 0 }: FetchRequest, respond: (response: FetchResponse) => void): void {
    const answer = (data: Uint8Array | undefined): void => respond({ commits: [], blocks: [], part: data });
    if (hash) this.checkpointer.serve(peer, { checkpoint: { height, hash }, part }, answer);
    else answer(undefined);
  }

  certified(): Checkpoint | undefined {
    const { committedHeight } = this.owner.executor;
    const named = this.owner.journal.checkpointAt(committedHeight);
    // Then the header is above its snapshot, where the chain from the end of its epoch will test it.
    return named && named.height < committedHeight ? named : undefined;
  }

  attest(checkpoint: Checkpoint): void {
    this.owner.publish(signAttestation(this.cluster, this.identity.signer, checkpoint));
  }

  onMissing(checkpoint: Checkpoint): void {
    this.owner.publish(signAttestation(this.cluster, this.identity.signer, checkpoint, 'lost'));
  }

  onSnapshotsChanged(): void {
    this.checkpointer.onSnapshotsChanged();
    if (this.owner.executor.hasState) this.checkpointer.reconcile();
    this.onWork();
  }

  findGap(from: number, onEnd: (gap: number | undefined) => void): void {
    findLogGap(this.owner.journal, this.ports, { from, through: this.owner.executor.committedHeight }, onEnd);
  }

  onDamage(problem: string): void {
    this.recovery.repair(problem);
  }

  /** A block of a finished epoch does not follow from the state. If that is just the kept snapshot, it is false too. */
  onFalseHead(problem: string): void {
    const hasSource = !this.isAlone || this.hasOnlyInherited;
    const isKept = this.head.height === this.checkpointer.pruner.kept?.height;
    if (isKept && hasSource) this.recovery.repairWithoutKept(problem);
    else this.onDamage(problem);
  }

  /** Returns true if the kept snapshot was trusted through this false commit alone, and is now being discarded. */
  onFalseCommit(commit: Commit, trueCommit: Commit): boolean {
    const { kept } = this.checkpointer.pruner;
    const namesKept = ({ header }: Commit): boolean => sameCheckpoint(Header.decode(header).checkpoint, kept);
    if (kept === undefined || !namesKept(commit) || namesKept(trueCommit)) return false;
    this.recovery.repairWithoutKept(`its snapshot of height ${kept.height} is not in the true history`);
    return true;
  }

  onKeptDiscarded(): void {
    this.owner.onKeptDiscarded();
  }

  suspend(): void {
    this.owner.executor.unload();
    this.owner.onStateReplaced();
  }

  onRebuilt(): void {
    const { executor, mempool } = this.owner;
    executor.load();
    if (!executor.hasState) return;
    // The blocks that the snapshot spared us may have run some of these.
    mempool.recheckWhere(() => true);
    this.owner.onStateReplaced();
    this.ports.report({ type: 'rebuilt', height: this.head.height });
    executor.wake();
    this.checkpointer.resume();
  }

  onWork(): void {
    this.owner.onWork();
  }

  halt(cause: StrongKvError): void {
    this.owner.halt(cause);
  }
}
