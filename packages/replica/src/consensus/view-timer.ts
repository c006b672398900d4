// The timeout of rule 8. It runs for an inclusion list of requests, so a sender can neither censor nor trickle. Whatever
// lengthens it has a bound that no liar can move.
import type { PeerMessage } from '@strongkv/wire';
import type { ConsensusContext } from './context.js';
import { MAX_DOUBLINGS } from './timing.js';

const PROMPT_LISTS_TO_SHRINK = 8;
/** A sender gives every second block to the handovers of one member, or the third if the second follows a heavy one. */
const BLOCKS_AHEAD_PER_MEMBER = 3;

export interface LogPosition {
  /** The height that is being agreed on. */
  readonly height: number;
  readonly executedHeight: number;
  /** The last that we passed without having its block. */
  readonly unseenHeight: number;
  /** We hold a lock there, or something is due. */
  readonly heightMustCommit: boolean;
}

/** One stage of waiting for one inclusion list. */
interface Wait {
  readonly stage: 'waiting' | 'handed over' | 'timed out';
  /** A height that must commit too. */
  readonly height: number | undefined;
  readonly sinceMs: number;
  /** What blocks have added: our own lag, and the time to agree on them. */
  lagMs: number;
  busyMs: number;
  /** The part of the lag that the sender had too, since we did not wait for a block's body. */
  executionMs: number;
  /** How much more they may add. */
  allowance: { blocks: number; lagMs: number };
  /** The time ran out when the log was this long. We cannot know what was served before we have executed it. */
  heightAtDeadline: number | undefined;
}

export class ViewTimer {
  private wait: Wait | undefined;
  private clockMs = Number.NEGATIVE_INFINITY;
  private notBeforeMs = 0;
  private doublings = 0;
  private roundTripMs = 0;
  private promptLists = 0;
  /** In this view: how long the sender has sat on handovers that it served only when some of them had expired. */
  private wastedMs = 0;
  private executedHeight: number | undefined;
  private behindSinceMs: number | undefined;
  /** When a sender that is half as fast as we are will have executed the last block. */
  private senderBusyUntilMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly context: ConsensusContext) {}

  get deadlineMs(): number | undefined {
    const { wait } = this;
    const dueMs = wait && this.dueMs(wait);
    return dueMs !== undefined && wait?.heightAtDeadline !== undefined ? dueMs + this.context.timing.maxLagMs : dueMs;
  }

  /** What a peer that connects must be sent, so that we do not complain alone. */
  get handover(): PeerMessage | undefined {
    const { inclusionList } = this.context.mempool;
    if (this.wait === undefined || this.wait.stage === 'waiting' || inclusionList.isEmpty) return undefined;
    return { type: 'handover', requests: inclusionList.requests.map(({ signed }) => signed) };
  }

  /** While messages wait for our disk the clock stands still, but no longer than for any other lag. */
  onTick(settledMs: number): void {
    const { now, timing } = this.context;
    this.clockMs = Math.max(this.clockMs, settledMs, now.monotonicMs - timing.maxLagMs);
  }

  /** A new sender gets the full time, from when it may first propose. */
  restart(notBeforeMs: number): void {
    this.notBeforeMs = notBeforeMs;
    this.wastedMs = 0;
    if (this.wait === undefined) return;
    if (this.wait.stage === 'timed out') this.doublings = Math.min(this.doublings + 1, MAX_DOUBLINGS);
    this.begin('waiting', this.wait.height);
  }

  /** Returns true when the sender's time is up. `roundTripMs` is what a quorum takes to answer, if that is known. */
  advance(position: LogPosition, roundTripMs: number): boolean {
    const { wait, context } = this;
    this.roundTripMs = roundTripMs;
    this.followExecution(position);
    const isLate = wait !== undefined && this.isLate(wait, position);
    if (isLate) context.mempool.recheckInclusionList(wait.stage === 'handed over');
    if (wait === undefined || (context.mempool.inclusionList.isEmpty && (wait.height ?? 0) < position.height)) {
      if (wait) this.onListServed(wait);
      this.startNextList(position);
      return this.wastedMs >= this.timeoutMs;
    }
    if (!isLate) return false;
    if (wait.stage === 'handed over') {
      this.begin('timed out', wait.height);
      return true;
    }
    context.mempool.handOverInclusionList();
    this.allowForSlowerSender(this.begin('handed over', wait.height));
    const { handover } = this;
    if (handover) context.broadcast(handover);
    return false;
  }

  /** The doubling has an end, so that a long outage leaves no long timeout. A measured delay has none. */
  private get timeoutMs(): number {
    const { timing, cluster } = this.context;
    return timing.timeoutMs * Math.max(2 ** this.doublings, Math.floor(this.roundTripMs / (2 * cluster.deltaMs)));
  }

  private dueMs({ stage, sinceMs, lagMs, busyMs }: Wait): number | undefined {
    if (stage === 'timed out') return undefined;
    return sinceMs + (stage === 'waiting' ? this.context.timing.handoverMs : this.timeoutMs + lagMs + busyMs);
  }

  /** Waits for the log as it was, and not for its end, which liars can keep a step ahead of us for ever. */
  private isLate(wait: Wait, { height, executedHeight }: LogPosition): boolean {
    const dueMs = this.dueMs(wait);
    if (dueMs === undefined || this.clockMs < dueMs) {
      wait.heightAtDeadline = undefined;
      return false;
    }
    wait.heightAtDeadline ??= height - 1;
    return executedHeight >= wait.heightAtDeadline || this.clockMs >= dueMs + this.context.timing.maxLagMs;
  }

  private followExecution({ height, executedHeight, unseenHeight }: LogPosition): void {
    const nowMs = this.context.now.monotonicMs;
    if (executedHeight > (this.executedHeight ?? executedHeight)) {
      const [tookMs, hadBody] = [nowMs - (this.behindSinceMs ?? nowMs), executedHeight > unseenHeight];
      this.allowForBlock(tookMs, hadBody);
      this.senderBusyUntilMs = hadBody ? nowMs + tookMs : nowMs;
      this.behindSinceMs = undefined;
    }
    this.executedHeight = executedHeight;
    if (executedHeight < height - 1) this.behindSinceMs ??= nowMs;
  }

  /** An honest sender must execute each block too, which Δ does not cover, and may have others to serve first. */
  private allowForBlock(tookMs: number, hadBody: boolean): void {
    const { wait } = this;
    const { mempool, timing } = this.context;
    if (wait?.stage !== 'handed over') return;
    // Heavy requests take many blocks. Each flow is owed only so much work, so this cannot go on.
    if (mempool.lastBlock.wentToInclusionList) wait.allowance = this.fullAllowance();
    if (wait.allowance.blocks === 0) return;
    const lagMs = Math.min(tookMs, wait.allowance.lagMs);
    wait.allowance.blocks--;
    wait.allowance.lagMs -= lagMs;
    wait.lagMs += lagMs;
    if (hadBody) wait.executionMs += lagMs;
    if (mempool.lastBlock.wasBusy) wait.busyMs += timing.handoverMs;
  }

  /** The block before the handover counts too: the largest delete can take longer than the whole timeout. */
  private allowForSlowerSender(wait: Wait): void {
    const lagMs = Math.min(Math.max(0, this.senderBusyUntilMs - this.context.now.monotonicMs), wait.allowance.lagMs);
    wait.allowance.lagMs -= lagMs;
    wait.lagMs += lagMs;
    wait.executionMs += lagMs;
  }

  private onListServed({ stage, sinceMs, executionMs }: Wait): void {
    const { mempool, timing, now } = this.context;
    // Or a sender could hold every request until it has expired, once the timeout has grown. What an honest sender
    // takes does not count, since anyone can bring a request that is about to expire.
    if (stage === 'handed over' && mempool.inclusionList.hasLostOneToExpiry) {
      this.wastedMs += Math.max(0, now.monotonicMs - sinceMs - executionMs - timing.timeoutMs);
    }
    this.promptLists = stage === 'waiting' ? this.promptLists + 1 : 0;
    if (this.promptLists < PROMPT_LISTS_TO_SHRINK) return;
    this.promptLists = 0;
    this.doublings = Math.max(this.doublings - 1, 0);
    this.wastedMs /= 2;
  }

  private startNextList({ height, heightMustCommit }: LogPosition): void {
    const { mempool } = this.context;
    mempool.renewInclusionList();
    if (mempool.inclusionList.isEmpty && !heightMustCommit) this.wait = undefined;
    else this.begin('waiting', heightMustCommit ? height : undefined);
  }

  private begin(stage: Wait['stage'], height: number | undefined): Wait {
    const sinceMs = Math.max(this.context.now.monotonicMs, this.notBeforeMs);
    const allowance = this.fullAllowance();
    this.wait = { stage, height, sinceMs, lagMs: 0, busyMs: 0, executionMs: 0, allowance, heightAtDeadline: undefined };
    return this.wait;
  }

  private fullAllowance(): Wait['allowance'] {
    const { cluster, timing } = this.context;
    return { blocks: BLOCKS_AHEAD_PER_MEMBER * cluster.members.length, lagMs: timing.maxLagMs };
  }
}
