// The timeout of rule 8. It runs for a marked set of requests, so a sender can neither censor nor trickle.
import type { OpenedRequest, PeerMessage } from '#wire';
import type { Context } from './context.js';
import { MAX_DOUBLINGS } from './timing.js';

const PROMPT_MARKS_TO_SHRINK = 8;
/** What a sender may hold of one member's handovers, and must propose before ours. */
const BLOCKS_AHEAD_PER_MEMBER = 2;

interface Mark {
  readonly requests: OpenedRequest[];
  /** A height that must commit, because we hold a lock there or something is due. */
  readonly height: number | undefined;
  sinceMs: number;
  stage: 'waiting' | 'handed over' | 'timed out';
  /** How many more blocks may lengthen the wait. */
  blocksAhead: number;
}

export class Patience {
  private mark: Mark | undefined;
  private notBeforeMs = 0;
  private doublings = 0;
  private promptMarks = 0;
  private excusedBlocks = 0;
  private handedOverServed = 0;
  private pausedAtMs: number | undefined;

  constructor(private readonly context: Context) {}

  get deadlineMs(): number | undefined {
    const { mark } = this;
    const { handoverMs, timeoutMs } = this.context.timing;
    if (mark === undefined || mark.stage === 'timed out') return undefined;
    return mark.sinceMs + (mark.stage === 'waiting' ? handoverMs : timeoutMs * 2 ** this.doublings);
  }

  /** What a peer that connects must hear, so that we do not complain alone. */
  get handover(): PeerMessage | undefined {
    if (this.mark === undefined || this.mark.stage === 'waiting') return undefined;
    const waiting = this.mark.requests.filter((request) => this.context.workload.isWaiting(request));
    return waiting.length > 0 ? { type: 'handover', requests: waiting.map(({ signed }) => signed) } : undefined;
  }

  /** A new sender gets the full time, from when it may first propose. */
  restart(notBeforeMs: number): void {
    this.notBeforeMs = notBeforeMs;
    if (this.mark === undefined) return;
    if (this.mark.stage === 'timed out') this.doublings = Math.min(this.doublings + 1, MAX_DOUBLINGS);
    this.mark.sinceMs = notBeforeMs;
    this.mark.stage = 'waiting';
  }

  /** Our execution lags, until the next `advance`. */
  pause(): void {
    this.pausedAtMs ??= this.context.now.monotonicMs;
  }

  /** Returns true, once for each mark and view, when the sender's time is up. */
  advance(height: number, heightMustCommit: boolean): boolean {
    this.excuseBlockAhead();
    this.excuseFullBlocks();
    const { mark, deadlineMs, context } = this;
    const isLate = deadlineMs !== undefined && context.hasPassed(deadlineMs);
    if (mark && isLate) context.workload.review(mark.requests);
    if (mark === undefined || this.isServed(mark, height)) {
      if (mark) this.rewardPromptness(mark);
      this.mark = this.nextMark(heightMustCommit ? height : undefined);
      return false;
    }
    if (!isLate) return false;

    mark.stage = mark.stage === 'waiting' ? 'handed over' : 'timed out';
    mark.sinceMs = context.now.monotonicMs;
    if (mark.stage === 'timed out') return true;
    mark.blocksAhead = BLOCKS_AHEAD_PER_MEMBER * context.cluster.members.length;
    const { handover } = this;
    if (handover) context.broadcast(handover);
    return false;
  }

  /** An honest sender must execute each block too, which Δ does not cover, and serve earlier handovers first. */
  private excuseBlockAhead(): void {
    const { mark, pausedAtMs } = this;
    const { workload, now, timing } = this.context;
    const servedHandover = workload.handedOverServed !== this.handedOverServed;
    this.handedOverServed = workload.handedOverServed;
    this.pausedAtMs = undefined;
    if (pausedAtMs === undefined || mark?.stage !== 'handed over' || mark.blocksAhead === 0) return;
    mark.blocksAhead--;
    mark.sinceMs += now.monotonicMs - pausedAtMs + (servedHandover ? timing.handoverMs : 0);
  }

  /** Heavy requests take many blocks, and must not cost an honest sender its view. */
  private excuseFullBlocks(): void {
    const { workload, now } = this.context;
    if (workload.blocksFullOfMarked === this.excusedBlocks) return;
    this.excusedBlocks = workload.blocksFullOfMarked;
    if (this.mark?.stage === 'handed over') this.mark.sinceMs = now.monotonicMs;
  }

  private isServed({ requests, height }: Mark, currentHeight: number): boolean {
    const firstWaiting = requests.findIndex((request) => this.context.workload.isWaiting(request));
    requests.splice(0, firstWaiting < 0 ? requests.length : firstWaiting);
    return requests.length === 0 && (height === undefined || height < currentHeight);
  }

  private rewardPromptness(mark: Mark): void {
    this.promptMarks = mark.stage === 'waiting' ? this.promptMarks + 1 : 0;
    if (this.promptMarks < PROMPT_MARKS_TO_SHRINK) return;
    this.promptMarks = 0;
    this.doublings = Math.max(this.doublings - 1, 0);
  }

  private nextMark(height: number | undefined): Mark | undefined {
    const requests = [...this.context.workload.markOldest()];
    if (requests.length === 0 && height === undefined) return undefined;
    const sinceMs = Math.max(this.context.now.monotonicMs, this.notBeforeMs);
    return { requests, height, sinceMs, stage: 'waiting', blocksAhead: 0 };
  }
}
