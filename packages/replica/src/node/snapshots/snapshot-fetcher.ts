// Gets some certified snapshot from peers, while newer ones may be certified.
import { type Checkpoint, type FetchRequest, type Snapshot, sameCheckpoint } from '@strongkv/wire';
import type { PendingFetches } from '../catch-up/pending-fetches.js';
import type { Ports } from '../ports.js';
import { SnapshotDownload, type TransferListener } from './snapshot-download.js';

/** In Δ: how long a peer that lacks a snapshot is left alone, and how long an outdated transfer may stand still. */
const REFUSAL_PATIENCE = 2;
const STALL_PATIENCE = 30;

export interface Sources {
  readonly circle: readonly number[];
  readonly deltaMs: number;
}

/**
 * Each peer works on the oldest transfer that it has not refused, and the first to end wins. So a liar that alone
 * holds an old snapshot cannot pin us to it, and one that denies holding it cannot make us start again. There are
 * never more outdated transfers than peers.
 */
export class SnapshotFetcher {
  /** Oldest first. */
  private transfers: SnapshotDownload[] = [];
  private nextLookMs = 0;

  constructor(
    private readonly links: PendingFetches,
    private readonly ports: Pick<Ports, 'disk' | 'now' | 'report'>,
    private readonly listener: TransferListener,
  ) {}

  get isBusy(): boolean {
    return this.transfers.length > 0;
  }

  get deadlineMs(): number | undefined {
    return this.isBusy ? this.nextLookMs : undefined;
  }

  advance(newest: Checkpoint, { circle, deltaMs }: Sources, nowMs: number): void {
    const isNewest = ({ target }: SnapshotDownload): boolean => sameCheckpoint(target, newest);
    const isAlive = (each: SnapshotDownload): boolean =>
      each.hasBegun && nowMs < each.progressedAtMs + STALL_PATIENCE * deltaMs;
    const workOf = (peer: number): SnapshotDownload | undefined =>
      this.transfers.find((each) => isNewest(each) || (isAlive(each) && !each.isRefusedBy(peer)));

    const manned = new Set(circle.map(workOf));
    this.keepOnly((each) => isNewest(each) || each.isComplete || manned.has(each));
    this.nextLookMs = nowMs + deltaMs;
    for (const peer of circle) {
      const transfer = workOf(peer) ?? this.begin(newest, nowMs);
      this.nextLookMs = Math.min(this.nextLookMs, transfer.ask(peer, nowMs, REFUSAL_PATIENCE * deltaMs));
    }
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, { height, part = 0 }: FetchRequest, data: Uint8Array | undefined): void {
    const transfer = this.transfers.find(({ target }) => target.height === height);
    transfer?.onPart(peer, part, data, this.ports.now().monotonicMs);
  }

  /** Gives up the snapshots up to this height. */
  giveUp(height: number = Number.POSITIVE_INFINITY): void {
    if (this.isBusy) this.keepOnly(({ target }) => target.height > height);
  }

  private keepOnly(isWanted: (transfer: SnapshotDownload) => boolean): void {
    for (const transfer of this.transfers) if (!isWanted(transfer)) transfer.abandon();
    this.transfers = this.transfers.filter(isWanted);
  }

  private begin(target: Checkpoint, startMs: number): SnapshotDownload {
    const { ports, listener } = this;
    const onFetched = (snapshot: Snapshot): void => {
      this.giveUp();
      const tookMs = ports.now().monotonicMs - startMs;
      ports.report({ type: 'transfer', height: snapshot.height, bytes: snapshot.manifest.bytes, tookMs });
      listener.onFetched(snapshot);
    };
    const transfer = new SnapshotDownload(target, startMs, this.links, ports.disk.snapshotStore, {
      ...listener,
      onFetched,
    });
    this.transfers.push(transfer);
    return transfer;
  }
}
