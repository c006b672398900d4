import type { OpenedRequest } from '@strongkv/wire';
import type { BacklogLimits, RequestVolume } from '../../limits.js';
import { bytesOf, flowOf } from './request-cost.js';

/** Counts requests against a limit. */
export class BacklogCounter {
  private requests = 0;
  private operations = 0;
  private bytes = 0;

  constructor(private readonly limit: RequestVolume) {}

  get isEmpty(): boolean {
    return this.requests === 0;
  }

  fits(request: OpenedRequest, limit = this.limit): boolean {
    return (
      this.requests < limit.requests &&
      this.operations + request.operations <= limit.operations &&
      this.bytes + bytesOf(request) <= limit.bytes
    );
  }

  count(request: OpenedRequest, sign: 1 | -1): void {
    this.requests += sign;
    this.operations += sign * request.operations;
    this.bytes += sign * bytesOf(request);
  }
}

/** Limits what clients have waiting: in all, for each key and for each session, so that none crowds out the rest. */
export class BacklogLimiter {
  private readonly all: BacklogCounter;
  private readonly counters = new Map<string, BacklogCounter>();

  constructor(private readonly limits: BacklogLimits) {
    this.all = new BacklogCounter(limits.all);
  }

  /** Returns false, and takes nothing, if the request does not fit. */
  take(request: OpenedRequest): boolean {
    const counters = this.countersOf(request);
    const isFirst = counters.every(([, counter]) => counter.isEmpty);
    if (!this.all.fits(request, isFirst ? this.limits.withReserve : this.limits.all)) return false;
    if (!counters.every(([, counter]) => counter.fits(request))) return false;
    this.all.count(request, 1);
    for (const [name, counter] of counters) {
      counter.count(request, 1);
      this.counters.set(name, counter);
    }
    return true;
  }

  giveBack(request: OpenedRequest): void {
    this.all.count(request, -1);
    for (const [name, counter] of this.countersOf(request)) {
      counter.count(request, -1);
      if (counter.isEmpty) this.counters.delete(name);
    }
  }

  private countersOf(request: OpenedRequest): [string, BacklogCounter][] {
    const named = (name: string, limit: RequestVolume): [string, BacklogCounter] => [
      name,
      this.counters.get(name) ?? new BacklogCounter(limit),
    ];
    const flow = flowOf(request);
    const session = flow === request.keyId ? request.sessionId : flow + request.sessionId;
    return [named(flow, this.limits.key), named(session, this.limits.session)];
  }
}
