// Calls of one kind, waiting to share a request.
import { type Command, isReadOnly, isUrgent, LIMITS, maySkipLog } from '@strongkv/wire';
import { unavailable } from '../../errors.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type { CallResult } from '../ports.js';
import { BATCH_BYTES, type EncodedCommand } from './encode.js';

/**
 * Kinds never share a request. Beside a write, a read would be remembered; beside an ordered read, it could not skip
 * the log. Renewals and an admin's changes go apart, so that no backlog of writes holds them up, here or at a replica.
 * Checks are the client's own reads, of block time and of its leases.
 */
export type CallKind = 'read' | 'orderedRead' | 'write' | 'urgent' | 'check';

export function callKindOf(command: Command): CallKind {
  if (isReadOnly(command)) return maySkipLog(command) ? 'read' : 'orderedRead';
  return isUrgent(command) ? 'urgent' : 'write';
}

export interface Call {
  readonly batcher: CallBatcher;
  readonly command: EncodedCommand;
  readonly alone: boolean;
  readonly timeoutMs: number;
  deadlineMs: number;
  /** The deadline is put off no further. */
  readonly lastDeadlineMs: number;
  /** Undefined once it has been called. */
  done: ((settlement: CallResult) => void) | undefined;
  /** The request that carries it, if one does. */
  requestKey: string | undefined;
}

export class CallBatcher {
  readonly writes: boolean;
  inflightBytes = 0;
  private readonly returned = new Set<Call>();
  /** Each with the number of calls that were added before it. */
  private readonly fresh = new Map<Call, number>();
  /** Oldest first. */
  private readonly holds = new Set<{ readonly from: number }>();
  private added = 0;
  private waitingBytes = 0;
  private inflightRequests = 0;

  constructor(readonly kind: CallKind) {
    this.writes = kind === 'write' || kind === 'urgent';
  }

  get canSend(): boolean {
    const { windowRequests, windowBytes } = CLIENT_LIMITS;
    const hasCalls = this.holds.size === 0 ? this.size > 0 : !this.unheld().next().done;
    return hasCalls && this.inflightRequests < windowRequests && this.inflightBytes < windowBytes;
  }

  *waiting(): Generator<Call> {
    yield* this.returned;
    yield* this.fresh.keys();
  }

  /** Keeps back the calls that are added from now on, until the function that it gives is called. */
  hold(): () => void {
    const hold = { from: this.added };
    this.holds.add(hold);
    return () => this.holds.delete(hold);
  }

  /** Throws if too many calls are waiting. */
  add(call: Call): void {
    if (this.size >= CLIENT_LIMITS.waitingCalls) throw full('waitingCalls');
    if (this.waitingBytes + call.command.weight > CLIENT_LIMITS.waitingBytes) throw full('waitingBytes');
    this.fresh.set(call, this.added++);
    this.waitingBytes += call.command.weight;
  }

  /** For a call whose request is over and surely did not run it. It goes before the others. */
  takeBack(call: Call): void {
    call.requestKey = undefined;
    this.returned.add(call);
    this.waitingBytes += call.command.weight;
  }

  remove(call: Call): void {
    if (this.fresh.delete(call) || this.returned.delete(call)) this.waitingBytes -= call.command.weight;
  }

  /** The oldest calls, as many as fit one request. They are not removed. */
  nextBatch(): Call[] {
    const batch: Call[] = [];
    let bytes = 0;
    let operations = 0;
    for (const call of this.unheld()) {
      bytes += call.command.weight;
      operations += call.command.operations;
      if (batch.length > 0 && (bytes > BATCH_BYTES || operations > LIMITS.requestOperations || call.alone)) break;
      batch.push(call);
      if (call.alone || batch.length === LIMITS.requestCommands) break;
    }
    return batch;
  }

  occupyWindow(requestBytes: number): void {
    this.inflightRequests++;
    this.inflightBytes += requestBytes;
  }

  leaveWindow(requestBytes: number): void {
    this.inflightRequests--;
    this.inflightBytes -= requestBytes;
  }

  private *unheld(): Generator<Call> {
    const [oldest] = this.holds;
    yield* this.returned;
    for (const [call, number] of this.fresh) {
      if (oldest && number >= oldest.from) return;
      yield call;
    }
  }

  private get size(): number {
    return this.returned.size + this.fresh.size;
  }
}

function full(limit: 'waitingCalls' | 'waitingBytes'): Error {
  const message = `the client's queue is at its limit ${limit} (${CLIENT_LIMITS[limit]}): await earlier calls first`;
  return unavailable({ message, reason: 'queue-full' });
}
