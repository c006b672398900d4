// Fetches one certified snapshot onto the snapshot store.
import type { SnapshotDraft, SnapshotStore } from '@strongkv/storage';
import {
  type Checkpoint,
  ChunkScheduler,
  isChunkOf,
  openManifest,
  ProtocolViolation,
  type Snapshot,
} from '@strongkv/wire';
import type { PendingFetches } from '../catch-up/pending-fetches.js';

export interface TransferListener {
  onRoom(): void;
  onFetched(snapshot: Snapshot): void;
}

interface Plan {
  readonly snapshot: Snapshot;
  readonly window: ChunkScheduler;
}

/**
 * Part 0 is the manifest, and the chunks follow. Each is checked alone, so a lie costs one round trip. Each source
 * lends us the snapshot and the log after it.
 */
export class SnapshotDownload {
  private plan: Plan | undefined;
  private readonly draft: SnapshotDraft;
  private isWriting = false;
  private readonly refusedAtMs = new Map<number, number>();

  constructor(
    readonly target: Checkpoint,
    /** When the last new part came, or the transfer began. */
    public progressedAtMs: number,
    private readonly links: PendingFetches,
    snapshotStore: SnapshotStore,
    private readonly listener: TransferListener,
  ) {
    this.draft = snapshotStore.begin();
  }

  get hasBegun(): boolean {
    return this.plan !== undefined;
  }

  /** All has come, and only the disk is waited for. */
  get isComplete(): boolean {
    return this.plan?.window.isDone ?? false;
  }

  /** Its last answer was empty, or a lie. */
  isRefusedBy(peer: number): boolean {
    return this.refusedAtMs.has(peer);
  }

  /** Asks the peer for a part, if it is idle and one is due. Gives the time at which one will be late. */
  ask(peer: number, nowMs: number, patienceMs: number): number {
    const { height, hash } = this.target;
    const window = this.plan?.window;
    const isResting = nowMs < (this.refusedAtMs.get(peer) ?? Number.NEGATIVE_INFINITY) + patienceMs;
    if (isResting) return Number.POSITIVE_INFINITY;
    const assignment = window?.assign(peer, nowMs, patienceMs);
    if (assignment && 'notBeforeMs' in assignment) return assignment.notBeforeMs;
    const isAsked = this.links.ask(peer, { height, hash, part: assignment ? assignment.index + 1 : 0 });
    if (isAsked && assignment) window?.onAsked(peer, assignment.index, nowMs);
    return Number.POSITIVE_INFINITY;
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, part: number, data: Uint8Array | undefined, nowMs: number): void {
    // Until the part has passed its check.
    this.refusedAtMs.set(peer, nowMs);
    this.plan?.window.onFailed(part - 1);
    if (data === undefined) return;
    if (part === 0) this.onManifest(data, nowMs);
    else if (this.plan) this.onChunk(this.plan, peer, part - 1, data, nowMs);
    this.refusedAtMs.delete(peer);
  }

  abandon(): void {
    this.draft.abandon();
  }

  private onManifest(data: Uint8Array, nowMs: number): void {
    const snapshot = openManifest(data, this.target.hash);
    if (snapshot === undefined) throw new ProtocolViolation("a snapshot's manifest is not the certified one");
    if (this.plan === undefined) this.progressedAtMs = nowMs;
    this.plan ??= { snapshot, window: new ChunkScheduler(snapshot.chunks) };
  }

  private onChunk(plan: Plan, peer: number, index: number, data: Uint8Array, nowMs: number): void {
    if (!isChunkOf(plan.snapshot, index, data))
      throw new ProtocolViolation("a snapshot's chunk is not the certified one");
    if (!plan.window.onChunk(peer, index, data, nowMs)) return;
    this.progressedAtMs = nowMs;
    this.write(plan);
  }

  private write(plan: Plan): void {
    if (this.isWriting) return;
    const { snapshot, window } = plan;
    const chunks: Uint8Array[] = [];
    for (let chunk = window.take(); chunk; chunk = window.take()) chunks.push(chunk);
    if (chunks.length === 0) return;
    this.isWriting = true;
    this.draft.append(chunks, () => {
      if (window.isDone) return this.draft.finish(snapshot, () => this.listener.onFetched(snapshot));
      this.isWriting = false;
      this.write(plan);
      this.listener.onRoom();
    });
  }
}
