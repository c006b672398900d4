import { type OpenedRequest, REQUEST_ENVELOPE_BYTES } from '#wire';
import type { Load } from '../limits.js';

const bytesOf = (request: OpenedRequest): number => request.signed.payload.length + REQUEST_ENVELOPE_BYTES;

/** Counts requests against a limit. */
export class Meter {
  private requests = 0;
  private operations = 0;
  private bytes = 0;

  constructor(private readonly limit: Load) {}

  get isEmpty(): boolean {
    return this.requests === 0;
  }

  fits(request: OpenedRequest): boolean {
    return (
      this.requests < this.limit.requests &&
      this.operations + request.operations <= this.limit.operations &&
      this.bytes + bytesOf(request) <= this.limit.bytes
    );
  }

  count(request: OpenedRequest, sign: 1 | -1): void {
    this.requests += sign;
    this.operations += sign * request.operations;
    this.bytes += sign * bytesOf(request);
  }
}

/** Limits what clients have waiting: in all, for each key and for each session, so that none crowds out the rest. */
export class Allowance {
  private readonly meters = new Map<string, Meter>();

  constructor(private readonly limits: { readonly all: Load; readonly key: Load; readonly session: Load }) {}

  /** Returns false, and takes nothing, if the request does not fit. */
  take(request: OpenedRequest): boolean {
    const meters = this.metersOf(request);
    if (!meters.every(([, meter]) => meter.fits(request))) return false;
    for (const [name, meter] of meters) {
      meter.count(request, 1);
      this.meters.set(name, meter);
    }
    return true;
  }

  giveBack(request: OpenedRequest): void {
    for (const [name, meter] of this.metersOf(request)) {
      meter.count(request, -1);
      if (meter.isEmpty) this.meters.delete(name);
    }
  }

  private metersOf({ keyId, sessionId }: OpenedRequest): [string, Meter][] {
    const named = (name: string, limit: Load): [string, Meter] => [name, this.meters.get(name) ?? new Meter(limit)];
    return [named('', this.limits.all), named(keyId, this.limits.key), named(sessionId, this.limits.session)];
  }
}
