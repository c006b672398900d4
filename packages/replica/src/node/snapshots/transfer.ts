// Fetches a certified snapshot onto the shelf, from all peers that hold it.
import type { Shelf, SnapshotDraft } from '#storage';
import { type Checkpoint, isChunkOf, openManifest, ProtocolViolation, type Snapshot } from '#wire';
import type { FetchLinks } from '../fetch-links.js';

/** Chunks are written in order, and so many may be on their way or waiting. */
const WINDOW = 8;

/**
 * Each part is checked alone, so a lie costs one round trip. Every idle peer is asked for a part, and a part that is
 * late is asked of another, so a slow peer sets no pace. Each source lends us the snapshot and the log after it.
 */
export class Transfer {
  private snapshot: Snapshot | undefined;
  private readonly draft: SnapshotDraft;
  /** The first part that is not being written yet. */
  private next = 1;
  private isWriting = false;
  private readonly received = new Map<number, Uint8Array>();
  private readonly askedAtMs = new Map<number, number>();
  private readonly refusedAtMs = new Map<number, number>();

  constructor(
    readonly target: Checkpoint,
    /** When the last new part came, or the transfer began. */
    public progressedAtMs: number,
    private readonly links: FetchLinks,
    shelf: Shelf,
    private readonly listener: { onRoom(): void; onFetched(snapshot: Snapshot): void },
  ) {
    this.draft = shelf.begin();
  }

  get hasBegun(): boolean {
    return this.snapshot !== undefined;
  }

  /** `patienceMs` is how long a part may take, and how long a peer that lacks the snapshot is left alone. */
  advance(circle: readonly number[], nowMs: number, patienceMs: number): void {
    const { height, hash } = this.target;
    for (const peer of circle) {
      const part = this.snapshot ? this.missingPart(this.snapshot, nowMs - patienceMs) : 0;
      if (part === undefined) return;
      if (nowMs < (this.refusedAtMs.get(peer) ?? Number.NEGATIVE_INFINITY) + patienceMs) continue;
      if (this.links.ask(peer, { height, hash, part })) this.askedAtMs.set(part, nowMs);
    }
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, part: number, data: Uint8Array | undefined, nowMs: number): void {
    this.askedAtMs.delete(part);
    this.refusedAtMs.set(peer, nowMs);
    if (data === undefined) return;
    if (part === 0) this.onManifest(data, nowMs);
    else if (this.snapshot) this.onChunk(this.snapshot, part, data, nowMs);
    this.refusedAtMs.delete(peer);
  }

  abandon(): void {
    this.draft.abandon();
  }

  private onManifest(data: Uint8Array, nowMs: number): void {
    const snapshot = openManifest(data, this.target.hash);
    if (snapshot === undefined) throw new ProtocolViolation("a snapshot's manifest is not the certified one");
    if (this.snapshot === undefined) this.progressedAtMs = nowMs;
    this.snapshot ??= snapshot;
  }

  private onChunk(snapshot: Snapshot, part: number, data: Uint8Array, nowMs: number): void {
    if (!isChunkOf(snapshot, part - 1, data))
      throw new ProtocolViolation("a snapshot's chunk is not the certified one");
    if (part < this.next || this.received.has(part)) return;
    this.progressedAtMs = nowMs;
    this.received.set(part, data);
    this.write(snapshot);
  }

  private write(snapshot: Snapshot): void {
    if (this.isWriting) return;
    const chunks: Uint8Array[] = [];
    for (let chunk = this.received.get(this.next); chunk; chunk = this.received.get(this.next)) {
      this.received.delete(this.next++);
      chunks.push(chunk);
    }
    if (chunks.length === 0) return;
    this.isWriting = true;
    this.draft.append(chunks, () => {
      if (this.next > snapshot.chunks) return this.draft.finish(snapshot, () => this.listener.onFetched(snapshot));
      this.isWriting = false;
      this.write(snapshot);
      this.listener.onRoom();
    });
  }

  private missingPart({ chunks }: Snapshot, lateBeforeMs: number): number | undefined {
    for (let part = this.next; part < this.next + WINDOW && part <= chunks; part++) {
      if (!this.received.has(part) && (this.askedAtMs.get(part) ?? lateBeforeMs) <= lateBeforeMs) return part;
    }
    return undefined;
  }
}
