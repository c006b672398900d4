// The replica's side of its clients: it admits their requests and signs the answers.
import { mayPassLater, type Response } from '@strongkv/state';
import {
  type Answer,
  type Cluster,
  detachRequest,
  equalBytes,
  featureVersionFor,
  LIMITS,
  type OpenedRequest,
  openRequest,
  ProtocolViolation,
  type Submission,
  signReplies,
  toByteString,
  transitionsSince,
} from '@strongkv/wire';
import type { Identity } from '../../consensus/context.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { type AnsweredRequest, type Executor, NEEDS_ORDER } from '../execution/executor.js';
import type { Mempool } from '../mempool/mempool.js';
import type { ExecutedRequest } from '../mempool/request-cost.js';
import type { ClientLink, Ports } from '../ports.js';

interface ConnectedClient {
  readonly link: ClientLink;
  /** A block can outrun the client's own copy of a request, which must then not start it again. */
  readonly answeredEarly: Set<string>;
}

/** What the service needs to know of the rest of the replica. */
export interface RequestServiceOwner {
  readonly mempool: Mempool;
  readonly executor: Executor;
  blockTimeMs(): number;
  /** The response, if the request has run or never can. */
  recall(request: OpenedRequest): Response | undefined;
  mayAnswerUnordered(): boolean;
  onWork(): void;
}

const BUSY: Response = { type: 'refusal', reason: 'BUSY' };
/** Answers are gathered to share a signature, up to this much. */
const MAX_UNSIGNED = { answers: 1024, bytes: 4 * 1024 * 1024 };

const sessionIdOf = (key: Uint8Array, session: Uint8Array): string => toByteString(key) + toByteString(session);

export class RequestService {
  private readonly clients = new Map<string, ConnectedClient>();
  private unsigned: { readonly link: ClientLink; readonly answer: Answer }[] = [];
  private unsignedBytes = 0;
  private cluster: Cluster;

  constructor(
    private readonly identity: Identity,
    private readonly owner: RequestServiceOwner,
    private readonly ports: Ports,
  ) {
    this.cluster = identity.cluster;
  }

  /** Takes over from any earlier link of the same session. */
  connect(link: ClientLink): void {
    this.clients.set(sessionIdOf(link.key, link.session), { link, answeredEarly: new Set() });
    this.sendTransitions(link, link.epoch);
  }

  /** Clients send all their requests again in a new epoch, and each must then be answered. */
  enterEpoch(cluster: Cluster): void {
    const ended = this.cluster.epoch;
    this.signAndSend();
    this.cluster = cluster;
    for (const { link, answeredEarly } of this.clients.values()) {
      answeredEarly.clear();
      this.sendTransitions(link, Math.max(ended, link.epoch));
    }
  }

  disconnect(link: ClientLink): void {
    const sessionId = sessionIdOf(link.key, link.session);
    if (this.clients.get(sessionId)?.link === link) this.clients.delete(sessionId);
  }

  /** Throws ProtocolViolation if the request is malformed, forged or somebody else's. */
  submit(link: ClientLink, submission: Submission): void {
    const { owner } = this;
    const { ordered } = submission;
    const request = openRequest(detachRequest(submission.request));
    const isOwn = equalBytes(request.clientKey, link.key) && equalBytes(request.session, link.session);
    if (!isOwn || !equalBytes(request.clusterId, this.identity.cluster.id)) {
      throw new ProtocolViolation("a request of another cluster, key or session than the connection's");
    }
    if (ordered && this.clientOf(request)?.answeredEarly.delete(request.id)) return;
    if (!owner.mempool.isAuthentic(request)) throw new ProtocolViolation('a request with a wrong signature');

    link.onRequest?.(request.hash);
    // The client may have learnt of a new feature version before this replica.
    const canServe = this.isMember && featureVersionFor(request) <= this.cluster.featureVersion;
    const response = !canServe ? BUSY : ordered ? this.order(request) : this.read(request);
    if (response) this.respond({ request, response }, ordered);
  }

  /** The answers of one block leave at once, under one signature. */
  onExecuted(responded: readonly ExecutedRequest[]): void {
    // A request that found its block full must go on waiting, or a sender could censor it by filling blocks.
    const served = responded.filter(({ response }) => response.type !== 'refusal' || response.reason !== 'BLOCK_FULL');
    const unsent = this.owner.mempool.onExecuted(served);
    for (const each of served) {
      const early = unsent.has(each.request) ? this.clientOf(each.request)?.answeredEarly : undefined;
      if (early && each.response.type === 'answer') rememberEarly(early, each.request);
      this.respond(each, true);
    }
    this.signAndSend();
  }

  respond({ request, response }: AnsweredRequest, ordered: boolean): void {
    const link = this.clientOf(request)?.link;
    if (link === undefined) return;
    const requestHash = request.hash;
    if (response.type === 'refusal') {
      const reason = this.owner.executor.isCatchingUp && mayPassLater(response) ? 'BUSY' : response.reason;
      link.send({ type: 'refusal', requestHash, ordered, reason, timeMs: this.owner.blockTimeMs() });
      return;
    }
    if (!this.isMember) return;
    const { height, outcomes } = response;
    if (this.unsigned.length === 0) this.ports.defer(() => this.signAndSend());
    this.unsigned.push({
      link,
      answer: { requestHash, ordered, epoch: this.cluster.epoch, height, outcomes },
    });
    this.unsignedBytes += outcomes.length;
    if (this.unsigned.length >= MAX_UNSIGNED.answers || this.unsignedBytes >= MAX_UNSIGNED.bytes) this.signAndSend();
  }

  private get isMember(): boolean {
    return this.cluster.memberNumbers.includes(this.identity.self);
  }

  private sendTransitions(link: ClientLink, knownEpoch: number): void {
    const commits = transitionsSince(this.cluster, knownEpoch).slice(0, LIMITS.transitions);
    if (commits.length > 0) link.send({ type: 'transitions', commits });
  }

  private order(request: OpenedRequest): Response | undefined {
    const settled = this.owner.recall(request);
    if (settled) return settled;
    if (!this.owner.mempool.add(request)) return BUSY;
    this.owner.onWork();
    return undefined;
  }

  private read(request: OpenedRequest): Response | undefined {
    if (!this.owner.mayAnswerUnordered()) return NEEDS_ORDER;
    return this.owner.executor.read(request) ? undefined : BUSY;
  }

  private signAndSend(): void {
    const { cluster, signer } = this.identity;
    const { unsigned } = this;
    this.unsigned = [];
    this.unsignedBytes = 0;
    const answers = unsigned.map(({ answer }) => answer);
    for (const [index, reply] of signReplies(cluster.id, answers, signer).entries()) {
      unsigned[index]?.link.send({ type: 'reply', ...reply });
    }
  }

  private clientOf({ sessionId }: OpenedRequest): ConnectedClient | undefined {
    return this.clients.get(sessionId);
  }
}

function rememberEarly(early: Set<string>, request: OpenedRequest): void {
  const [oldest] = early;
  if (oldest !== undefined && early.size >= REPLICA_LIMITS.answeredEarly) early.delete(oldest);
  early.add(request.id);
}
