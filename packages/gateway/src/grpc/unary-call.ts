// One unary call, as its handler sees it.
import { type ServerUnaryCall, status } from '@grpc/grpc-js';
import { CLIENT_LIMITS } from '@strongkv/client';
import type { Patience } from '../cluster-backend.js';
import { ownError } from '../errors.js';
import type { SharedByteLimit } from './byte-limit.js';

/** We answer this much before the client's deadline. Go's client takes gRPC's own timeout as a cue to write again. */
const LEAD = { ms: 50, share: 0.1 };

export class UnaryCall implements Patience {
  private readonly giveUpAtMs: number;
  private held = 0;

  constructor(
    private readonly call: ServerUnaryCall<unknown, unknown>,
    private readonly answerTimeoutMs: number,
    private readonly gathered: SharedByteLimit,
  ) {
    const deadline = Number(call.getDeadline());
    this.giveUpAtMs = deadline - Math.min(LEAD.ms, (deadline - Date.now()) * LEAD.share);
  }

  get timeoutMs(): number {
    return Math.max(1, Math.min(this.answerTimeoutMs, this.giveUpAtMs - Date.now()));
  }

  get maxTimeoutMs(): number {
    return Math.min(CLIENT_LIMITS.congestedTimeoutMs, this.giveUpAtMs - Date.now());
  }

  throwIfOver(): void {
    if (this.call.cancelled) throw ownError(status.CANCELLED, 'the client has left');
  }

  /** Says how much the call now holds in all. It counts until the client has its answer, or has left. */
  hold(bytes: number): void {
    this.throwIfOver();
    const { gathered } = this;
    if (gathered.used - this.held + bytes > gathered.limit) {
      const limit = `the limit gatheredBytes (${gathered.limit})`;
      throw ownError(status.RESOURCE_EXHAUSTED, `the answers under way are over ${limit}: read in smaller pages`);
    }
    gathered.used += bytes - this.held;
    this.held = bytes;
  }

  release(): void {
    this.gathered.used -= this.held;
    this.held = 0;
  }
}
