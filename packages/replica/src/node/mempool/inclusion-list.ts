// The requests that a sender owes a replica (rule 8). That replica times them, and a sender that is handed them keeps
// the same account, so that both know when the debt is paid.
import type { OpenedRequest } from '@strongkv/wire';
import { flowOf, HEAVY_WORK } from './request-cost.js';

export class InclusionList {
  /** For each flow, oldest first. */
  readonly flows = new Map<string, Set<OpenedRequest>>();
  /** One of them was put into a block only when it could no longer run. */
  hasLostOneToExpiry = false;
  private readonly accounts = new Map<string, { readonly oldest: OpenedRequest; work: number }>();

  /** The requests are the mempool's own copies. */
  constructor(requests: Iterable<OpenedRequest>) {
    for (const request of requests) {
      const flow = flowOf(request);
      if (!this.accounts.has(flow)) this.accounts.set(flow, { oldest: request, work: 0 });
      this.flows.set(flow, (this.flows.get(flow) ?? new Set<OpenedRequest>()).add(request));
    }
  }

  get isEmpty(): boolean {
    return this.flows.size === 0;
  }

  get requests(): OpenedRequest[] {
    return [...this.flows.values()].flatMap((requests) => [...requests]);
  }

  has(flow: string, request: OpenedRequest): boolean {
    return this.flows.get(flow)?.has(request) ?? false;
  }

  /**
   * Takes out a request that cost `work`. Gives the others that are no longer owed because of it: all of a flow that
   * has had HEAVY_WORK, but for the oldest, which a censor could otherwise pass over for ever.
   */
  settle(flow: string, request: OpenedRequest, work: number): OpenedRequest[] {
    const [requests, account] = [this.flows.get(flow), this.accounts.get(flow)];
    if (!account || !requests?.delete(request)) return [];
    account.work += work;
    const released = account.work < HEAVY_WORK ? [] : [...requests].filter((each) => each !== account.oldest);
    for (const each of released) requests.delete(each);
    if (requests.size === 0) this.flows.delete(flow);
    return released;
  }
}
