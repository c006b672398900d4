// Takes a snapshot at each checkpoint, attests it, and prunes the log once it is certified.
import type { Head } from '@strongkv/state';
import {
  type Checkpoint,
  type Cluster,
  clusterInEpoch,
  type PartRequest,
  type Snapshot,
  sameCheckpoint,
} from '@strongkv/wire';
import type { Ports } from '../ports.js';
import { LogPruner } from './log-pruner.js';
import { type Cancel, makeSnapshot } from './make-snapshot.js';
import { type PinHolder, SnapshotPins } from './snapshot-pins.js';

/** The newest part of the log below a checkpoint stays, so that a peer which is a little late needs no snapshot. */
const TAIL_SHARE = 1 / 4;

function isCurrent(height: number, { checkpointHeight, certified, announced }: Head): boolean {
  return height === checkpointHeight || height === certified?.height || height === announced?.height;
}

export interface CheckpointerOwner {
  readonly cluster: Cluster;
  readonly head: Head;
  attest(checkpoint: Checkpoint): void;
  /** We lack this certified snapshot, and have no older one. */
  onMissing(checkpoint: Checkpoint): void;
  onDamage(problem: string): void;
}

/** Whatever it prunes, it holds a snapshot for: a peer that finds our log too short can get that instead. */
export class Checkpointer {
  readonly pruner: LogPruner;
  readonly pins = new SnapshotPins();
  /** By height. */
  private readonly making = new Map<number, Cancel>();
  /** The kept checkpoint as the journal has it on disk. Nothing older is removed before that. */
  private durableHeight: number;
  private keepingHeight = 0;
  private tailHeight = 0;
  /** The kept checkpoint, once its snapshot has been found lost. */
  private lost: Checkpoint | undefined;
  private missedHeight = 0;

  constructor(
    private readonly owner: CheckpointerOwner,
    private readonly ports: Ports,
  ) {
    this.pruner = new LogPruner(ports.disk.journal);
    this.durableHeight = this.pruner.kept?.height ?? 0;
  }

  /** The snapshot from which our own log leads on. In a restored cluster there is one at height 0. */
  get base(): Snapshot | undefined {
    const { kept } = this.pruner;
    return kept ? this.find(kept) : this.ports.disk.snapshotStore.snapshots.get(0);
  }

  /** The snapshot to fetch in place of a kept one that is lost. Peers hold the newest. */
  get missing(): Checkpoint | undefined {
    if (this.lost === undefined || this.base) return undefined;
    const { announced } = this.owner.head;
    const isOfUse = announced !== undefined && announced.height >= this.lost.height;
    return isOfUse && !this.find(announced) && !this.making.has(announced.height) ? announced : undefined;
  }

  find(checkpoint: Checkpoint): Snapshot | undefined {
    const snapshot = this.ports.disk.snapshotStore.snapshots.get(checkpoint.height);
    return sameCheckpoint(snapshot, checkpoint) ? snapshot : undefined;
  }

  /** After a start or a rebuild, which may have lost an attestation on its way. */
  resume(): void {
    const pending = this.ports.disk.snapshotStore.snapshots.get(this.owner.head.checkpointHeight);
    if (pending) this.owner.attest(pending);
    this.missedHeight = 0;
    this.onExecuted();
  }

  onExecuted(): void {
    const { head } = this.owner;
    for (const height of this.making.keys()) if (!isCurrent(height, head)) this.stopMaking(height);
    if (head.height === head.checkpointHeight) this.make(head);
    this.reconcile();
  }

  /** A snapshot has gone from the snapshot store, or has come back. */
  onSnapshotsChanged(): void {
    const { kept } = this.pruner;
    const lost = kept && !this.find(kept) ? kept : undefined;
    if (lost && lost !== this.lost) this.ports.report({ type: 'lost', height: lost.height });
    this.lost = lost;
  }

  /** The state is about to be replaced. */
  suspend(): void {
    for (const height of this.making.keys()) this.stopMaking(height);
    this.keepingHeight = 0;
  }

  /** Removes the snapshots that a damaged state may have been copied into. */
  discardUnproven(certified: Checkpoint | undefined): void {
    const { snapshotStore } = this.ports.disk;
    for (const snapshot of snapshotStore.snapshots.values()) {
      const isProven = snapshot.height <= (this.pruner.kept?.height ?? 0) || sameCheckpoint(snapshot, certified);
      if (!isProven) snapshotStore.remove(snapshot.height);
    }
  }

  /** Takes a certified snapshot that came from peers. Our log below it has gaps, and goes at once. */
  adopt(snapshot: Snapshot): void {
    this.pruner.restartAt(snapshot, () => (this.durableHeight = snapshot.height));
  }

  /** The kept snapshot is of a false history. It stays until the journal has forgotten it, or a crash would leave no base. */
  discardKept(height: number, onEnd: () => void): void {
    this.durableHeight = 0;
    this.tailHeight = 0;
    this.pruner.forget(() => {
      this.ports.disk.snapshotStore.remove(height);
      onEnd();
    });
  }

  serve(holder: PinHolder, { checkpoint, part }: PartRequest, respond: (data: Uint8Array | undefined) => void): void {
    const { ports, pins } = this;
    const snapshot = this.find(checkpoint);
    if (snapshot === undefined || part > snapshot.chunks) return respond(undefined);
    const nowMs = ports.now().monotonicMs;
    if (snapshot.height >= this.durableHeight) pins.pin(holder, snapshot.height, this.owner.head, nowMs);
    pins.renew(holder, nowMs);
    if (part === 0) respond(snapshot.encodedManifest);
    // A wrong snapshot of the same height may have taken its place meanwhile.
    else
      ports.disk.snapshotStore.readChunk(snapshot.height, part - 1, (chunk) => respond(this.find(checkpoint) && chunk));
  }

  /** Needs a state. */
  reconcile(): void {
    const { head } = this.owner;
    const { snapshots } = this.ports.disk.snapshotStore;
    const mismatched = [head.announced, head.certified].find(
      (each) => each && snapshots.has(each.height) && !this.find(each),
    );
    if (mismatched) {
      return this.owner.onDamage(
        `its checkpoint at height ${mismatched.height} differs from the one that a quorum attested`,
      );
    }
    // Peers learn of a checkpoint from a header. Until one names it, they may ask for the one before.
    const own = head.announced && this.find(head.announced);
    if (own && own.height > Math.max(this.keepingHeight, this.pruner.kept?.height ?? 0)) this.keep(own);
    const { missing } = this;
    if (missing && missing.height > this.missedHeight) {
      this.missedHeight = missing.height;
      this.owner.onMissing(missing);
    }
    this.prune();
  }

  private make(head: Head): void {
    const { ports, owner } = this;
    const { height } = head;
    if (height <= (this.pruner.kept?.height ?? 0)) return;
    // A crash may have left the snapshot, and lost its attestation with the state.
    const made = ports.disk.snapshotStore.snapshots.get(height);
    if (made) return owner.attest(made);
    const startMs = ports.now().monotonicMs;
    const cancel = makeSnapshot(ports.disk, clusterInEpoch(owner.cluster, head.epoch), head, (snapshot) => {
      this.making.delete(height);
      const tookMs = ports.now().monotonicMs - startMs;
      ports.report({ type: 'snapshot', height, bytes: snapshot.manifest.bytes, tookMs });
      owner.attest(snapshot);
      this.reconcile();
    });
    this.making.set(height, cancel);
  }

  private stopMaking(height: number): void {
    this.making.get(height)?.();
    this.making.delete(height);
  }

  private keep(snapshot: Snapshot): void {
    const { pruner } = this;
    const { height } = snapshot;
    this.keepingHeight = height;
    // A state that a crash left below the log's start would have to be rebuilt.
    this.ports.disk.state.write(new Map(), () =>
      pruner.keep(snapshot, () => {
        this.durableHeight = height;
        this.tailHeight = height - Math.ceil((height - pruner.prunedHeight) * TAIL_SHARE);
        this.ports.report({ type: 'checkpoint', height });
        this.prune();
      }),
    );
  }

  private prune(): void {
    const { head } = this.owner;
    const { snapshotStore } = this.ports.disk;
    const pinned = this.pins.heights(head, this.ports.now().monotonicMs);
    this.pruner.pruneThrough(Math.min(this.tailHeight, ...pinned));
    const wanted = [this.durableHeight, this.pruner.kept?.height, this.keepingHeight || undefined, ...pinned];
    for (const height of snapshotStore.snapshots.keys()) {
      if (height <= head.height && !isCurrent(height, head) && !wanted.includes(height)) snapshotStore.remove(height);
    }
  }
}
