// One unary call, as its handler sees it.
import { type ServerUnaryCall, status } from '@grpc/grpc-js';
import { CLIENT_LIMITS } from '@strongkv/client';
import type { ClusterBackend, Timeouts } from '../cluster-backend.js';
import { gatewayError } from '../errors.js';
import type { SharedByteLimit } from './byte-limit.js';

/** We answer this much before the client's deadline. Go's client takes gRPC's own timeout as a cue to write again. */
const DEADLINE_MARGIN = { ms: 50, share: 0.1 };

export type UnaryHandler<Request, Response> = (
  backend: ClusterBackend,
  request: Request,
  call: UnaryCall,
) => Response | Promise<Response>;

export class UnaryCall implements Timeouts {
  private readonly giveUpAtMs: number;
  private held = 0;

  constructor(
    private readonly call: ServerUnaryCall<unknown, unknown>,
    private readonly answerTimeoutMs: number,
    private readonly gathered: SharedByteLimit,
  ) {
    const deadline = Number(call.getDeadline());
    this.giveUpAtMs = deadline - Math.min(DEADLINE_MARGIN.ms, (deadline - Date.now()) * DEADLINE_MARGIN.share);
  }

  get timeoutMs(): number {
    return Math.max(1, Math.min(this.answerTimeoutMs, this.giveUpAtMs - Date.now()));
  }

  get maxTimeoutMs(): number {
    return Math.min(CLIENT_LIMITS.congestedTimeoutMs, this.giveUpAtMs - Date.now());
  }

  throwIfOver(): void {
    if (this.call.cancelled) throw gatewayError(status.CANCELLED, 'the client has left');
  }

  /** Says how much the call now holds in all. It counts until the client has its answer, or has left. */
  hold(bytes: number): void {
    this.throwIfOver();
    const { gathered } = this;
    if (gathered.used - this.held + bytes > gathered.limit) {
      const limit = `the limit gatheredBytes (${gathered.limit})`;
      throw gatewayError(status.RESOURCE_EXHAUSTED, `the answers under way are over ${limit}: read in smaller pages`);
    }
    gathered.used += bytes - this.held;
    this.held = bytes;
  }

  release(): void {
    this.gathered.used -= this.held;
    this.held = 0;
  }
}
