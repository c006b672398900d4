// Replaces a state that is damaged, unfinished, or too old for any peer's log. It is always built from a snapshot on
// our own snapshot store, or from nothing; if neither will do, a snapshot is fetched first.
import { genesisRows, type Head } from '@strongkv/state';
import {
  type Checkpoint,
  type Cluster,
  clusterInEpoch,
  type FetchRequest,
  type Snapshot,
  StrongKvError,
  sameCheckpoint,
} from '@strongkv/wire';
import type { PendingFetches } from '../catch-up/pending-fetches.js';
import type { Ports } from '../ports.js';
import type { Checkpointer } from './checkpointer.js';
import { installSnapshot } from './install-snapshot.js';
import { checkSnapshot } from './integrity-checks.js';
import { type SnapshotSources, SnapshotSyncer } from './snapshot-syncer.js';

/** Damage that comes back so often, with no new block in between, is not mended by another repair. */
const MAX_REPEATED_REPAIRS = 3;
const BOTH_DAMAGED = 'state and its snapshot are both damaged';

export interface RecoveryOwner {
  readonly cluster: Cluster;
  readonly linkedPeers: readonly number[];
  readonly head: Head;
  /** The cluster has no other replica. */
  readonly isAlone: boolean;
  /** It has just taken over, so its predecessors have all that it has. */
  readonly hasOnlyInherited: boolean;
  /** The checkpoint that the newest commit names. */
  certified(): Checkpoint | undefined;
  /** Reads the committed log from this height on, and gives the first that is missing. */
  findGap(from: number, onEnd: (gap: number | undefined) => void): void;
  onSnapshotsChanged(): void;
  /** The log that was pruned under a false snapshot is needed again. */
  onKeptDiscarded(): void;
  /** Nothing may use the state until `onRebuilt`. */
  suspend(): void;
  onRebuilt(): void;
  /** Asks for a call of `advance`. */
  onWork(): void;
  halt(cause: StrongKvError): void;
}

export interface LogStatus {
  /** Up to here, our own log is whole. */
  readonly completeHeight: number;
  /** Peers have pruned what comes next. */
  readonly isCutOff: boolean;
}

export class StateRecovery {
  /** Since the replica started. */
  readonly counts = { repairs: 0, transfers: 0 };
  private state: 'in use' | 'set aside' | 'being reset' | 'empty' | 'being built' = 'in use';
  private readonly forState: SnapshotSyncer;
  /** For a kept snapshot that is lost, while the state is sound. */
  private readonly forStore: SnapshotSyncer;
  private damage = { height: -1, repairs: 0 };
  /** The kept checkpoint, from when it is found false until it is discarded. */
  private falseCheckpoint: Checkpoint | undefined;

  constructor(
    private readonly owner: RecoveryOwner,
    private readonly checkpointer: Checkpointer,
    fetches: PendingFetches,
    private readonly ports: Ports,
  ) {
    const fetcher = (use: (snapshot: Snapshot) => void): SnapshotSyncer =>
      new SnapshotSyncer(fetches, ports, {
        onRoom: () => owner.onWork(),
        onFetched: (snapshot) => {
          this.counts.transfers++;
          use(snapshot);
        },
      });
    this.forState = fetcher((snapshot) => this.adopt(snapshot));
    this.forStore = fetcher(() => owner.onSnapshotsChanged());
  }

  get deadlineMs(): number | undefined {
    return this.forState.deadlineMs ?? this.forStore.deadlineMs;
  }

  /** The log after the snapshot should be fetched now, while our sources still keep it for us. */
  get isBuilding(): boolean {
    return this.state === 'being reset' || this.state === 'being built';
  }

  repair(problem: string): void {
    const { height } = this.owner.head;
    this.damage =
      height > this.damage.height ? { height, repairs: 1 } : { ...this.damage, repairs: this.damage.repairs + 1 };
    if (this.damage.repairs > MAX_REPEATED_REPAIRS) return this.owner.halt(repeatedDamageError(problem));
    this.counts.repairs++;
    this.replace();
    this.ports.report({ type: 'damaged', problem });
  }

  /** The state goes first: while the snapshot is kept, a replica that crashes finds again that it is false. */
  repairWithoutKept(problem: string): void {
    if (this.falseCheckpoint) return;
    this.falseCheckpoint = this.checkpointer.pruner.kept;
    this.repair(problem);
  }

  /** A download that began on the word of an epoch's keys must not outlast that epoch. */
  onEpochEnded(): void {
    this.forState.giveUp();
  }

  /** With no peer, what is left of the state may be the last copy of the data. It goes only if it can be rebuilt. */
  replace(): void {
    if (!this.owner.isAlone) return this.rebuild();
    if (this.state === 'set aside') return;
    this.state = 'set aside';
    this.checkpointer.suspend();
    this.owner.suspend();
    this.ports.disk.stopState();
    this.ports.defer(() => this.rebuildIfSound());
  }

  rebuild(): void {
    this.state = 'being reset';
    this.checkpointer.suspend();
    this.owner.suspend();
    this.ports.disk.resetState(() => {
      const { falseCheckpoint } = this;
      this.falseCheckpoint = undefined;
      if (falseCheckpoint && sameCheckpoint(falseCheckpoint, this.checkpointer.pruner.kept)) {
        return this.checkpointer.discardKept(falseCheckpoint.height, () => {
          this.owner.onKeptDiscarded();
          this.rebuild();
        });
      }
      this.state = 'empty';
      // Only now: after a crash, a wrong snapshot would show once more that the state is damaged.
      this.checkpointer.discardUnproven(this.owner.certified());
      this.build();
      this.owner.onWork();
    });
  }

  advance({ completeHeight, isCutOff }: LogStatus, nowMs: number): void {
    const { owner, checkpointer, forState, forStore } = this;
    const isInUse = this.state === 'in use';
    if (this.state === 'empty' && owner.isAlone && !owner.hasOnlyInherited) {
      return owner.halt(beyondRepairError(BOTH_DAMAGED));
    }
    if (isInUse) forState.giveUp(completeHeight);
    const needsState = forState.isBusy || this.state === 'empty' || (isInUse && isCutOff);
    const missing = isInUse && !needsState ? checkpointer.missing : undefined;
    if (missing) forStore.advance(missing, this.sources, nowMs);
    else forStore.giveUp();

    const target = needsState ? owner.certified() : undefined;
    if (target === undefined || (isInUse && target.height <= completeHeight)) return;
    // A crash may have come between a transfer and its use.
    const fetched = forState.isBusy ? undefined : checkpointer.find(target);
    if (fetched) this.adopt(fetched);
    else forState.advance(target, this.sources, nowMs);
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, request: FetchRequest, data: Uint8Array | undefined): void {
    for (const fetcher of [this.forState, this.forStore]) fetcher.onPart(peer, request, data);
  }

  private get sources(): SnapshotSources {
    return { linkedPeers: this.owner.linkedPeers, deltaMs: this.owner.cluster.deltaMs };
  }

  private get hasWholeHistory(): boolean {
    return this.checkpointer.pruner.prunedHeight === 0 && this.owner.cluster.genesis.backupHash === undefined;
  }

  private rebuildIfSound(): void {
    const { owner } = this;
    const { base } = this.checkpointer;
    const giveUp = (problem: string): void =>
      owner.hasOnlyInherited ? this.rebuild() : owner.halt(beyondRepairError(problem));
    const findLogGap = (): void =>
      owner.findGap((base?.height ?? 0) + 1, (gap) => {
        if (gap === undefined) this.rebuild();
        else giveUp(`state is damaged, its log lacks block ${gap}`);
      });
    if (base)
      checkSnapshot(this.ports.disk.snapshotStore, base, (isSound) => (isSound ? findLogGap() : this.rebuildIfSound()));
    else if (this.hasWholeHistory) findLogGap();
    else giveUp(BOTH_DAMAGED);
  }

  private build(): void {
    const { disk } = this.ports;
    const { base } = this.checkpointer;
    if (base) {
      this.state = 'being built';
      installSnapshot(disk, base, (result) => {
        if (result === 'installed') this.finish();
        else if (result === 'lost') this.rebuild();
        else this.repairWithoutKept(`its snapshot does not hold the state of height ${base.height}`);
      });
    } else if (this.hasWholeHistory) {
      this.state = 'being built';
      disk.state.write(genesisRows(clusterInEpoch(this.owner.cluster, 0)), () => this.finish());
    }
  }

  private finish(): void {
    this.state = 'in use';
    this.owner.onRebuilt();
  }

  private adopt(snapshot: Snapshot): void {
    this.forState.giveUp();
    this.checkpointer.adopt(snapshot);
    this.checkpointer.onSnapshotsChanged();
    this.rebuild();
  }
}

function repeatedDamageError(problem: string): StrongKvError {
  const cause = `this replica's state is damaged again after ${MAX_REPEATED_REPAIRS} repairs (${problem})`;
  const remedy = 'check its disk and memory, and that it runs the same release as the others';
  return new StrongKvError('UNAVAILABLE', `${cause}: ${remedy}`, { reason: 'damaged' });
}

function beyondRepairError(problem: string): StrongKvError {
  const cause = `this replica's ${problem}, and it has no peer`;
  return new StrongKvError('UNAVAILABLE', `${cause}: use "strongkv restore" with a backup`, { reason: 'damaged' });
}
