// Which blocks of finished epochs are history. Their certificates do not say: the keys that signed them may since have
// fallen to a liar. A block counts only if parent hashes lead to it from the transition that ended its epoch.
import {
  CertificateVerifier,
  type Cluster,
  type Commit,
  clusterAtHeight,
  equalBytes,
  Header,
  ProtocolViolation,
  type Verify,
} from '@strongkv/wire';
import { hashOf, heightOf } from '../../consensus/hard-state.js';
import type { Journal } from '../journal.js';

/** So many commits are read from the journal in one go. */
const HEIGHTS_PER_STEP = 256;
/** Rival commits that wait for the true one of their height, to be evidence with it. */
const MAX_RIVALS = 32;

/** The highest block of an epoch that is not yet chained to its transition. */
interface ChainEnd {
  height: number;
  hash: Uint8Array;
  readonly transitionHeight: number;
}

export class HistoryVerifier {
  /** By epoch. Kept in memory alone: after a restart, the journal's commits are followed again. */
  private readonly ends = new Map<number, ChainEnd>();
  private readonly rivals = new Map<number, Commit>();

  constructor(
    private readonly latest: { readonly cluster: Cluster },
    private readonly verify: Verify,
    private readonly journal: Pick<Journal, 'commitAt' | 'addCommit'>,
    private readonly onConflict: (trusted: Commit, rival: Commit) => void,
    /** Returns true if the journal's false commit must stay for now, since something still rests on it. */
    private readonly onFalseCommit: (commit: Commit, trueCommit: Commit) => boolean,
  ) {}

  isFinished(height: number): boolean {
    return height < (this.latest.cluster.origin?.firstHeight ?? 0);
  }

  /** Whether the journal's commit of this height may be executed. */
  isTrusted(height: number): boolean {
    return height > (this.endFor(height)?.height ?? 0);
  }

  /** While `height` is not trusted: the height whose commit is needed next, and how many are chained above that. */
  gapAbove(height: number): { readonly height: number; readonly chained: number } | undefined {
    const end = this.endFor(height);
    return end && end.height >= height ? { height: end.height, chained: end.transitionHeight - end.height } : undefined;
  }

  /** Follows the journal's own commits down toward `height`. Returns whether that led anywhere. */
  followJournal(height: number): boolean {
    const end = this.endFor(height);
    if (end === undefined) return false;
    const from = end.height;
    while (end.height >= height && from - end.height < HEIGHTS_PER_STEP) {
      const commit = this.journal.commitAt(end.height);
      if (commit === undefined || !equalBytes(hashOf(commit), end.hash)) break;
      this.extend(end, commit);
    }
    return end.height < from;
  }

  /** Takes a peer's commit of a finished epoch, if it is the next link. Throws ProtocolViolation if it is false. */
  offer(commit: Commit): void {
    const height = heightOf(commit);
    const end = this.endFor(height);
    if (end === undefined || height < end.height) return;
    const stored = this.journal.commitAt(height);
    const isNext = height === end.height;
    const trustedHash = isNext ? end.hash : stored && hashOf(stored);
    const isTrue = trustedHash === undefined || equalBytes(hashOf(commit), trustedHash);
    if (isTrue && !isNext) return;
    // Even a true one, since we will pass it on.
    const verifier = new CertificateVerifier(clusterAtHeight(this.latest.cluster, height), this.verify);
    if (!verifier.isCommit(commit)) throw new ProtocolViolation('a fetched commit certificate is not valid');
    if (!isTrue) {
      if (stored && equalBytes(hashOf(stored), trustedHash)) this.onConflict(stored, commit);
      else if (this.rivals.size < MAX_RIVALS) this.rivals.set(height, commit);
      throw new ProtocolViolation(`its block ${height} does not lead to the end of that block's epoch`);
    }
    if (stored && !equalBytes(hashOf(stored), end.hash)) {
      if (this.onFalseCommit(stored, commit)) return;
      this.rivals.set(height, stored);
    }
    this.journal.addCommit(commit);
    this.extend(end, commit);
  }

  /** The log that was pruned is needed again, and must be chained as it comes. */
  startOver(): void {
    this.ends.clear();
  }

  private extend(end: ChainEnd, commit: Commit): void {
    const rival = this.rivals.get(end.height);
    this.rivals.delete(end.height);
    end.height--;
    end.hash = Header.decode(commit.header).parentHash;
    if (rival) this.onConflict(commit, rival);
  }

  private endFor(height: number): ChainEnd | undefined {
    if (!this.isFinished(height)) return undefined;
    let { origin } = this.latest.cluster;
    while (origin?.previous.origin && origin.previous.origin.firstHeight > height) origin = origin.previous.origin;
    if (origin === undefined) return undefined;
    const { previous, transition } = origin;
    const known = this.ends.get(previous.epoch);
    if (known) return known;
    const transitionHeight = heightOf(transition);
    // It may have been pruned under a snapshot that proved false, and `offer` takes only what lies below it.
    if (this.journal.commitAt(transitionHeight) === undefined) this.journal.addCommit(transition);
    const end = { height: transitionHeight - 1, hash: Header.decode(transition.header).parentHash, transitionHeight };
    this.ends.set(previous.epoch, end);
    return end;
  }
}
