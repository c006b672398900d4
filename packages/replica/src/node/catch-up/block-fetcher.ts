// Fetches what a replica lacks: the log that it missed, and the body of a block that it knows only by hash.
import {
  type Block,
  CertificateVerifier,
  type Cluster,
  type Commit,
  type EncodedBlock,
  equalBytes,
  type FetchRequest,
  type FetchResponse,
  LIMITS,
  openBlock,
  ProtocolViolation,
  type Verify,
} from '@strongkv/wire';
import { hashOf, heightOf } from '../../consensus/hard-state.js';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Journal } from '../journal.js';
import type { HistoryVerifier } from './history-verifier.js';
import type { PendingFetches } from './pending-fetches.js';
import { PrunedLogDetector } from './pruned-log-detector.js';

export interface FetchPosition {
  readonly cluster: Cluster;
  /** Whom to ask. */
  readonly linkedPeers: readonly number[];
  /** Where the state is, or will be once it has been rebuilt. */
  readonly executedHeight: number;
  /** Whether to fetch the whole log now, and not just a little ahead of execution. */
  readonly wantsWholeLog: boolean;
  readonly committedHeight: number;
  /** Of the height after the committed one. */
  readonly wantedHash: Uint8Array | undefined;
}

/** A request to make, from some time on. With `isBackward`, its height is the last that is wanted. */
interface FetchNeed {
  readonly request: FetchRequest;
  readonly fromMs: number;
  readonly isBackward?: boolean;
}

/**
 * One peer is asked at a time, and the next if no useful answer comes within Δ. A peer has one request open at
 * most, so a liar can cost a Δ now and then, and nothing more: whatever it sends is checked against certificates, or
 * in a finished epoch against the chain from its end.
 */
export class BlockFetcher {
  /** Up to here, every height has its trusted commit and its block in the journal. */
  completeHeight = 0;
  /** Peers have pruned what comes next. */
  isCutOff = false;
  /** The last `advance` chained commits that we already held, so execution may be able to go on. */
  isFollowingJournal = false;
  private committedHeight = 0;
  private readonly prunedLog = new PrunedLogDetector();
  /** The peer that was asked last, and whether to ask it again. */
  private peer = -1;
  private isPeerGood = false;
  private nextAskMs = 0;
  /** A peer has just answered that it has pruned what we need. */
  private wasDenied = false;
  private wanted: { readonly hash: Uint8Array; readonly fromMs: number } | undefined;
  private neededFromMs: number | undefined;
  /** By peer, the heights that its last full response held. Its own, so that a liar shortens no other's. */
  private readonly spans = new Map<number, number>();

  constructor(
    private cluster: Cluster,
    private readonly verify: Verify,
    private readonly journal: Journal,
    private readonly fetches: PendingFetches,
    private readonly history: HistoryVerifier,
  ) {}

  get deadlineMs(): number | undefined {
    if (this.isFollowingJournal) return 0;
    return this.neededFromMs === undefined ? undefined : Math.max(this.neededFromMs, this.nextAskMs);
  }

  advance(position: FetchPosition, nowMs: number): void {
    const { cluster, linkedPeers } = position;
    this.cluster = cluster;
    const need = this.needOf(position, nowMs);
    this.neededFromMs = linkedPeers.length > 0 ? need?.fromMs : undefined;
    const lacksLog = need !== undefined && need.request.hash === undefined;
    const { completeHeight, committedHeight } = this;
    const gap = {
      linkedPeers,
      completeHeight,
      committedHeight,
      chained: this.history.gapAbove(completeHeight + 1)?.chained,
    };
    if (!lacksLog) this.prunedLog.reset();
    this.isCutOff = lacksLog && this.prunedLog.isCutOff(gap, nowMs, cluster.deltaMs);
    // The snapshot needs that link, and would never get it if answers take longer than Δ and we asked again at once.
    if (this.wasDenied && this.isCutOff) this.nextAskMs = nowMs + cluster.deltaMs;
    this.wasDenied = false;
    if (need === undefined || nowMs < Math.max(need.fromMs, this.nextAskMs)) return;
    this.nextAskMs = nowMs + this.cluster.deltaMs;
    const first = Math.max(0, linkedPeers.indexOf(this.peer) + (this.isPeerGood ? 0 : 1));
    this.isPeerGood = false;
    for (const peer of [...linkedPeers.slice(first), ...linkedPeers.slice(0, first)]) {
      if (!this.fetches.ask(peer, this.requestFor(peer, need))) continue;
      this.peer = peer;
      return;
    }
  }

  /** Returns the block if one was asked for by hash. Throws ProtocolViolation on a lie. */
  onResponse(peer: number, request: FetchRequest, response: FetchResponse): Block | undefined {
    const { commits, blocks, prunedHeight = 0 } = response;
    if (request.hash) {
      const block = blocks[0] && openBlock(blocks[0]);
      if (block) this.keepBlock(block);
      return block;
    }

    const before = this.completeHeight;
    const gap = this.history.gapAbove(before + 1);
    for (const commit of commits.toSorted((a, b) => heightOf(b) - heightOf(a))) this.keepCommit(commit);
    const opened = blocks.map(openBlock);
    for (const block of opened) this.keepBlock(block);
    this.findCompleteHeight();
    const [low, high] = gap
      ? [this.history.gapAbove(before + 1)?.height ?? before, gap.height]
      : [before, this.completeHeight];
    // Judged by what it brought us, or a liar could keep its turn with one height and padding.
    const gained = opened.filter(({ header: { height }, hash }) => {
      return height > low && height <= high && this.journal.blockWith(height, hash) !== undefined;
    });
    const isGood = isFull([...new Map(gained.map(({ header, encoded }) => [header.height, encoded])).values()]);
    this.prunedLog.onAnswer(peer, prunedHeight, isGood);
    this.wasDenied = prunedHeight > this.completeHeight && high <= low;
    const hasFallenShort = gap !== undefined && isFull(blocks) && blocks.length < this.spanOf(peer);
    if (isFull(blocks)) this.spans.set(peer, blocks.length);
    if ((high > low || hasFallenShort) && peer === this.peer) {
      this.nextAskMs = 0;
      this.isPeerGood = isGood;
    }
    return undefined;
  }

  onLinkLost(peer: number): void {
    if (this.fetches.onLost(peer) && peer === this.peer) this.nextAskMs = 0;
  }

  /** Whether a block of this height could be of use, so that a late proposal can spare a fetch. */
  lacks(height: number): boolean {
    return (
      height > this.completeHeight &&
      height <= Math.min(this.committedHeight, this.completeHeight + LIMITS.fetchHeights)
    );
  }

  offerBlock(encoded: EncodedBlock): void {
    this.keepBlock(openBlock(encoded));
  }

  private keepBlock(block: Block): void {
    const { height } = block.header;
    const isOfUse = this.lacks(height) || (height > this.completeHeight && this.history.isFinished(height));
    const commit = isOfUse ? this.journal.commitAt(height) : undefined;
    if (commit && equalBytes(hashOf(commit), block.hash) && !this.journal.isComplete(height)) {
      this.journal.addCommittedBlock(block);
    }
  }

  private keepCommit(commit: Commit): void {
    const height = heightOf(commit);
    if (height <= this.completeHeight) return;
    if (this.history.isFinished(height)) return this.history.offer(commit);
    if (!this.lacks(height) || this.journal.commitAt(height)) return;
    const isValid = new CertificateVerifier(this.cluster, this.verify).isCommit(commit);
    if (!isValid) throw new ProtocolViolation('a fetched commit certificate is not valid');
    this.journal.addCommit(commit);
  }

  private spanOf(peer: number): number {
    return this.spans.get(peer) ?? LIMITS.fetchHeights;
  }

  /** Peers serve the log upward, so a backward request starts as far down as one response is likely to reach. */
  private requestFor(peer: number, { request, isBackward }: FetchNeed): FetchRequest {
    return isBackward ? { height: Math.max(this.completeHeight, request.height - this.spanOf(peer)) + 1 } : request;
  }

  private needOf(position: FetchPosition, nowMs: number): FetchNeed | undefined {
    const { executedHeight, committedHeight, wantedHash, wantsWholeLog } = position;
    const { history } = this;
    this.committedHeight = committedHeight;
    // What we hold may be of an epoch that has ended since, or lie below where its chain was last needed.
    const isTrusted = history.isTrusted(executedHeight + 1);
    this.completeHeight = isTrusted ? Math.max(this.completeHeight, executedHeight) : executedHeight;
    const hasRoom = (): boolean =>
      wantsWholeLog || this.completeHeight - executedHeight < REPLICA_LIMITS.fetchAheadHeights;
    if (hasRoom()) this.findCompleteHeight();
    const height = this.completeHeight + 1;
    this.isFollowingJournal = history.followJournal(height);
    if (height <= committedHeight) {
      if (this.isFollowingJournal || !hasRoom()) return undefined;
      const gap = history.gapAbove(height);
      if (gap) return { request: { height: gap.height }, fromMs: 0, isBackward: true };
      return this.journal.isComplete(height) ? undefined : { request: { height }, fromMs: 0 };
    }

    if (wantedHash === undefined) return undefined;
    // A relay often outruns an honest sender's proposal, by Δ at most.
    if (this.wanted?.hash !== wantedHash) this.wanted = { hash: wantedHash, fromMs: nowMs + this.cluster.deltaMs };
    return { request: { height: committedHeight + 1, hash: wantedHash }, fromMs: this.wanted.fromMs };
  }

  private findCompleteHeight(): void {
    const last = Math.min(this.committedHeight, this.completeHeight + LIMITS.fetchHeights);
    const isComplete = (height: number): boolean => this.history.isTrusted(height) && this.journal.isComplete(height);
    while (this.completeHeight < last && isComplete(this.completeHeight + 1)) this.completeHeight++;
  }
}

/** The header travels twice: in the block and in its commit. */
const weightOf = ({ header, body }: EncodedBlock): number => body.length + 2 * header.length;

export function isFull(blocks: readonly EncodedBlock[]): boolean {
  const bytes = blocks.reduce((sum, block) => sum + weightOf(block), 0);
  return blocks.length === LIMITS.fetchHeights || bytes >= REPLICA_LIMITS.fetchBytes;
}

/** For a peer that fetches: as much of the log from `height` on as we hold and one response takes. */
export function readLog(journal: Journal, height: number, prunedHeight: number): FetchResponse {
  if (height <= prunedHeight) return { commits: [], blocks: [], prunedHeight };
  const commits: Commit[] = [];
  const blocks: EncodedBlock[] = [];
  let bytes = 0;
  for (let offset = 0; offset < LIMITS.fetchHeights && bytes < REPLICA_LIMITS.fetchBytes; offset++) {
    const commit = journal.commitAt(height + offset);
    const block = journal.blockAt(height + offset);
    if (commit === undefined && block === undefined) break;
    if (commit) commits.push(commit);
    if (block) blocks.push(block);
    bytes += block ? weightOf(block) : (commit?.header.length ?? 0);
  }
  // Whoever fetches backward learns at once that it will not get to its start.
  return { commits, blocks, prunedHeight: prunedHeight || undefined };
}
