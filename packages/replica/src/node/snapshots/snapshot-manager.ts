// Looks after the state's life: its snapshots, its repair and its replacement. This is all that the node sees of them.
import { attestedBy, type Head, isFullAdmin, signAttestation } from '@strongkv/state';
import { tryNow } from '@strongkv/storage';
import {
  activeReplicaNumbers,
  type Checkpoint,
  type Cluster,
  type FetchRequest,
  type FetchResponse,
  type OpenedRequest,
  type StatusReport,
  type StrongKvError,
} from '@strongkv/wire';
import type { Identity } from '../../consensus/context.js';
import { isFull, readLog } from '../catch-up/block-fetcher.js';
import type { PendingFetches } from '../catch-up/pending-fetches.js';
import { BackupService } from '../clients/backup-service.js';
import type { Executor } from '../execution/executor.js';
import type { Journal } from '../journal.js';
import type { Mempool } from '../mempool/mempool.js';
import type { Ports } from '../ports.js';
import { Checkpointer, type KeeperOwner } from './checkpointer.js';
import { auditLog } from './integrity-checks.js';
import { type RecoveryOwner, StateRecovery } from './state-recovery.js';

/** What the custodian needs of the rest of the replica. */
export interface Household {
  readonly latest: { readonly cluster: Cluster; readonly circle: readonly number[] };
  readonly journal: Journal;
  readonly executor: Executor;
  readonly pool: Mempool;
  readonly links: PendingFetches;
  /** Puts a request of our own before all replicas, unless it is settled. */
  publish(request: OpenedRequest): void;
  /** The executor has let go of its state, or has taken up a new one. */
  onOtherState(): void;
  onWork(): void;
  halt(cause: StrongKvError): void;
}

export class SnapshotManager implements KeeperOwner, RecoveryOwner {
  readonly recovery: StateRecovery;
  readonly backups: BackupService;
  private readonly keeper: Checkpointer;

  constructor(
    private readonly identity: Identity,
    private readonly house: Household,
    private readonly ports: Ports,
  ) {
    this.keeper = new Checkpointer(this, ports);
    this.recovery = new StateRecovery(this, this.keeper, house.links, ports);
    this.backups = new BackupService(this.keeper, (key, height) => {
      // A state from before the snapshot may not know of a revocation.
      return height <= this.head.height && tryNow(isFullAdmin(key), house.executor.store) === true;
    });
  }

  get cluster(): Cluster {
    return this.house.latest.cluster;
  }

  get circle(): readonly number[] {
    return this.house.latest.circle;
  }

  get head(): Head {
    return this.house.executor.head;
  }

  get isAlone(): boolean {
    return activeReplicaNumbers(this.cluster).every((replicaNumber) => replicaNumber === this.identity.self);
  }

  /** All that we hold came from the members before us, who are to stay until we have caught up. */
  get hasOnlyInherited(): boolean {
    const { origin, memberNumbers } = this.cluster;
    if (origin === undefined || this.house.executor.committedHeight >= origin.firstHeight) return false;
    return origin.previous.memberNumbers.some((replicaNumber) => !memberNumbers.includes(replicaNumber));
  }

  /** The log is needed from the height after this. */
  get resumesFromHeight(): number {
    return this.house.executor.hasState ? this.head.height : (this.keeper.logStart.kept?.height ?? 0);
  }

  get status(): Pick<StatusReport, 'checkpointHeight' | 'prunedHeight' | 'repairs' | 'transfers'> {
    const { kept, prunedHeight } = this.keeper.logStart;
    return { checkpointHeight: kept?.height ?? 0, prunedHeight, ...this.recovery.counts };
  }

  start(): void {
    const { keeper, recovery } = this;
    const { disk } = this.ports;
    keeper.logStart.sweep();
    keeper.onShelfChanged();
    disk.snapshotStore.watch(() => this.onShelfChanged());
    disk.watchState((problem) => recovery.repair(problem));
    if (disk.state.isStopped) return;
    if (!this.house.executor.hasState) recovery.rebuild();
    else if (this.head.height < keeper.logStart.prunedHeight) recovery.replace();
    else keeper.resume();
  }

  onExecuted(): void {
    const { certified, announced } = this.head;
    // The attestations that came too late would each cost a block.
    if (certified?.height !== announced?.height) this.house.pool.reviewWhere((each) => attestedBy(each) !== undefined);
    this.keeper.onExecuted();
  }

  serveLog(peer: number, height: number): FetchResponse {
    const response = readLog(this.house.journal, height, this.keeper.logStart.prunedHeight);
    if (isFull(response.blocks)) this.keeper.loans.renew(peer, this.ports.now().monotonicMs);
    return response;
  }

  servePart(peer: number, { height, hash, part = 0 }: FetchRequest, respond: (response: FetchResponse) => void): void {
    const answer = (data: Uint8Array | undefined): void => respond({ commits: [], blocks: [], part: data });
    if (hash) this.keeper.serve(peer, { checkpoint: { height, hash }, part }, answer);
    else answer(undefined);
  }

  certified(): Checkpoint | undefined {
    return this.house.journal.checkpointAt(this.house.executor.committedHeight);
  }

  attest(checkpoint: Checkpoint): void {
    this.house.publish(signAttestation(this.cluster, this.identity.signer, checkpoint));
  }

  onMissing(checkpoint: Checkpoint): void {
    this.house.publish(signAttestation(this.cluster, this.identity.signer, checkpoint, 'lost'));
  }

  onShelfChanged(): void {
    this.keeper.onShelfChanged();
    if (this.house.executor.hasState) this.keeper.review();
    this.onWork();
  }

  findGap(from: number, onEnd: (gap: number | undefined) => void): void {
    auditLog(this.house.journal, this.ports, { from, through: this.house.executor.committedHeight }, onEnd);
  }

  onDamage(problem: string): void {
    this.recovery.repair(problem);
  }

  /** If the state is just what the kept snapshot holds, that is false too, and the repair must start from nothing. */
  onFalseHead(onLogForgotten: () => void): void {
    const { height } = this.head;
    const repair = (): void => this.onDamage(`its block ${height} is not in the cluster's history`);
    if (height !== this.keeper.logStart.kept?.height) return repair();
    this.keeper.disown(height, () => {
      onLogForgotten();
      repair();
    });
  }

  suspend(): void {
    this.house.executor.unload();
    this.house.onOtherState();
  }

  onRebuilt(): void {
    const { executor, pool } = this.house;
    executor.load();
    if (!executor.hasState) return;
    // The blocks that the snapshot spared us may have run some of these.
    pool.reviewWhere(() => true);
    this.house.onOtherState();
    this.ports.report({ type: 'rebuilt', height: this.head.height });
    executor.wake();
    this.keeper.resume();
  }

  onWork(): void {
    this.house.onWork();
  }

  halt(cause: StrongKvError): void {
    this.house.halt(cause);
  }
}
