// Which requests may wait in the mempool, as the state sees them.
import { attestedBy, mayPassLater, type Response, recall } from '@strongkv/state';
import { tryNow } from '@strongkv/storage';
import {
  type Body,
  detachRequest,
  equalBytes,
  featureVersionFor,
  type OpenedRequest,
  openRequests,
  ProtocolViolation,
  type Verify,
} from '@strongkv/wire';
import { timingOf } from '../../consensus/timing.js';
import type { Executor } from '../execution/executor.js';
import type { ReadonlyNode } from '../readonly-node.js';
import { Mempool } from './mempool.js';

const EXPIRY_SWEEP_MS = 1000;

export class MempoolAdmission {
  readonly mempool: Mempool;
  private nextSweepMs = 0;

  constructor(
    verify: Verify,
    private readonly node: ReadonlyNode,
    private readonly executor: Executor,
  ) {
    this.mempool = new Mempool(verify, (request, isHandedOver) => {
      // What we hand over must still be good when it arrives. From then on, only the sender can settle it.
      return this.mayBeProposed(request, isHandedOver ? Infinity : timingOf(node.cluster).overdueMs / 2);
    });
  }

  /** The response, if the request has run or never can. Without a state, every request may still run. */
  recall(request: OpenedRequest): Response | undefined {
    const { node, executor } = this;
    return tryNow(recall(node.cluster, executor.head, request, node.blockTimeMs), executor.store);
  }

  /** Throws ProtocolViolation if a request is forged. */
  onHandover(from: number, { requests }: Body): void {
    const opened = openRequests({ requests: requests.map(detachRequest) });
    if (!opened.every((each) => equalBytes(each.clusterId, this.node.cluster.id) && this.mempool.isAuthentic(each))) {
      throw new ProtocolViolation('a handed-over request that its client did not sign for this cluster');
    }
    const wanted = opened.filter((request) => {
      // An honest attestation follows its height's commit (rule 10). One from the future would never be settled.
      const isFromFuture = (attestedBy(request)?.height ?? 0) >= this.node.instance.height;
      const isTooNew = featureVersionFor(request) > this.node.cluster.featureVersion;
      // An ambiguous one is not held against the peer, which may be of a release that took such requests.
      return (
        !isFromFuture &&
        !isTooNew &&
        !request.isAmbiguous &&
        this.mayBeProposed(request, timingOf(this.node.cluster).overdueMs)
      );
    });
    this.mempool.addHandedOver(wanted, from);
  }

  onExecuted(): void {
    const { timeMs } = this.executor.head;
    if (timeMs < this.nextSweepMs) return;
    this.nextSweepMs = timeMs + EXPIRY_SWEEP_MS;
    this.mempool.dropExpired(timeMs);
  }

  /** An expired request will not run, but a sender must still answer for it, until it is `overdueMs` late. */
  private mayBeProposed(request: OpenedRequest, overdueMs: number): boolean {
    const settled = this.recall(request);
    if (settled && mayPassLater(settled)) return this.executor.isCatchingUp;
    if (settled?.type !== 'refusal' || settled.reason !== 'EXPIRED') return settled === undefined;
    return this.node.blockTimeMs - request.expiresAtMs <= overdueMs;
  }
}
