// Gets some certified snapshot from peers, while newer ones may be certified.
import { type Checkpoint, type FetchRequest, type Snapshot, sameCheckpoint } from '@strongkv/wire';
import type { PendingFetches } from '../catch-up/pending-fetches.js';
import type { Ports } from '../ports.js';
import { type DownloadListener, SnapshotDownload } from './snapshot-download.js';

/** In Δ: how long a peer that lacks a snapshot is left alone, and how long an outdated download may stand still. */
const REFUSAL_DELTAS = 2;
const STALL_DELTAS = 30;

export interface SnapshotSources {
  readonly linkedPeers: readonly number[];
  readonly deltaMs: number;
}

/**
 * Each peer works on the oldest download that it has not refused, and the first to end wins. So a liar that alone
 * holds an old snapshot cannot pin us to it, and one that denies holding it cannot make us start again. There are
 * never more outdated downloads than peers.
 */
export class SnapshotSyncer {
  /** Oldest first. */
  private downloads: SnapshotDownload[] = [];
  private nextLookMs = 0;

  constructor(
    private readonly fetches: PendingFetches,
    private readonly ports: Pick<Ports, 'disk' | 'now' | 'report'>,
    private readonly listener: DownloadListener,
  ) {}

  get isBusy(): boolean {
    return this.downloads.length > 0;
  }

  get deadlineMs(): number | undefined {
    return this.isBusy ? this.nextLookMs : undefined;
  }

  advance(newest: Checkpoint, { linkedPeers, deltaMs }: SnapshotSources, nowMs: number): void {
    const isNewest = ({ target }: SnapshotDownload): boolean => sameCheckpoint(target, newest);
    const isAlive = (each: SnapshotDownload): boolean =>
      each.hasBegun && nowMs < each.progressedAtMs + STALL_DELTAS * deltaMs;
    const workOf = (peer: number): SnapshotDownload | undefined =>
      this.downloads.find((each) => isNewest(each) || (isAlive(each) && !each.isRefusedBy(peer)));

    const assigned = new Set(linkedPeers.map(workOf));
    this.keepOnly((each) => isNewest(each) || each.isComplete || assigned.has(each));
    this.nextLookMs = nowMs + deltaMs;
    for (const peer of linkedPeers) {
      const download = workOf(peer) ?? this.begin(newest, nowMs);
      this.nextLookMs = Math.min(this.nextLookMs, download.ask(peer, nowMs, REFUSAL_DELTAS * deltaMs));
    }
  }

  /** Throws ProtocolViolation on a lie. */
  onPart(peer: number, { height, part = 0 }: FetchRequest, data: Uint8Array | undefined): void {
    const download = this.downloads.find(({ target }) => target.height === height);
    download?.onPart(peer, part, data, this.ports.now().monotonicMs);
  }

  /** Gives up the snapshots up to this height. */
  giveUp(height: number = Number.POSITIVE_INFINITY): void {
    if (this.isBusy) this.keepOnly(({ target }) => target.height > height);
  }

  private keepOnly(isWanted: (download: SnapshotDownload) => boolean): void {
    for (const download of this.downloads) if (!isWanted(download)) download.abandon();
    this.downloads = this.downloads.filter(isWanted);
  }

  private begin(target: Checkpoint, startMs: number): SnapshotDownload {
    const { ports, listener } = this;
    const onFetched = (snapshot: Snapshot): void => {
      this.giveUp();
      const tookMs = ports.now().monotonicMs - startMs;
      ports.report({ type: 'transfer', height: snapshot.height, bytes: snapshot.manifest.bytes, tookMs });
      listener.onFetched(snapshot);
    };
    const download = new SnapshotDownload(target, startMs, this.fetches, ports.disk.snapshotStore, {
      ...listener,
      onFetched,
    });
    this.downloads.push(download);
    return download;
  }
}
