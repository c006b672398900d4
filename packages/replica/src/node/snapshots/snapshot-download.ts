// Fetches one certified snapshot into the snapshot store.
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

export interface DownloadListener {
  onRoom(): void;
  onFetched(snapshot: Snapshot): void;
}

interface DownloadPlan {
  readonly snapshot: Snapshot;
  readonly scheduler: ChunkScheduler;
}

/**
 * Part 0 is the manifest, and the chunks follow. Each is checked alone, so a lie costs one round trip. Each source
 * pins the snapshot and the log after it for us.
 */
export class SnapshotDownload {
  private plan: DownloadPlan | undefined;
  private readonly draft: SnapshotDraft;
  private isWriting = false;
  private readonly refusedAtMs = new Map<number, number>();

  constructor(
    readonly target: Checkpoint,
    /** When the last new part came, or the transfer began. */
    public progressedAtMs: number,
    private readonly fetches: PendingFetches,
    snapshotStore: SnapshotStore,
    private readonly listener: DownloadListener,
  ) {
    this.draft = snapshotStore.begin();
  }

  get hasBegun(): boolean {
    return this.plan !== undefined;
  }

  /** All has come, and only the disk is waited for. */
  get isComplete(): boolean {
    return this.plan?.scheduler.isDone ?? false;
  }

  /** Its last answer was empty, or a lie. */
  isRefusedBy(peer: number): boolean {
    return this.refusedAtMs.has(peer);
  }

  /** Asks the peer for a part, if it is idle and one is due. Gives the time at which one will be late. */
  ask(peer: number, nowMs: number, timeoutMs: number): number {
    const { height, hash } = this.target;
    const scheduler = this.plan?.scheduler;
    const isBackingOff = nowMs < (this.refusedAtMs.get(peer) ?? Number.NEGATIVE_INFINITY) + timeoutMs;
    if (isBackingOff) return Number.POSITIVE_INFINITY;
    const assignment = scheduler?.assign(peer, nowMs, timeoutMs);
    if (assignment && 'notBeforeMs' in assignment) return assignment.notBeforeMs;
    const isAsked = this.fetches.ask(peer, { height, hash, part: assignment ? assignment.index + 1 : 0 });
    if (isAsked && assignment) scheduler?.onAsked(peer, assignment.index, nowMs);
    return Number.POSITIVE_INFINITY;
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, part: number, data: Uint8Array | undefined, nowMs: number): void {
    // Until the part has passed its check.
    this.refusedAtMs.set(peer, nowMs);
    this.plan?.scheduler.onFailed(part - 1);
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
    this.plan ??= { snapshot, scheduler: new ChunkScheduler(snapshot.chunks) };
  }

  private onChunk(plan: DownloadPlan, peer: number, index: number, data: Uint8Array, nowMs: number): void {
    if (!isChunkOf(plan.snapshot, index, data))
      throw new ProtocolViolation("a snapshot's chunk is not the certified one");
    if (!plan.scheduler.onChunk(peer, index, data, nowMs)) return;
    this.progressedAtMs = nowMs;
    this.write(plan);
  }

  private write(plan: DownloadPlan): void {
    if (this.isWriting) return;
    const { snapshot, scheduler } = plan;
    const chunks: Uint8Array[] = [];
    for (let chunk = scheduler.take(); chunk; chunk = scheduler.take()) chunks.push(chunk);
    if (chunks.length === 0) return;
    this.isWriting = true;
    this.draft.append(chunks, () => {
      if (scheduler.isDone) return this.draft.finish(snapshot, () => this.listener.onFetched(snapshot));
      this.isWriting = false;
      this.write(plan);
      this.listener.onRoom();
    });
  }
}
