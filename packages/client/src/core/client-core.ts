// The client's side of the protocol: batch, sign, send to all, vote. It has no clock, randomness or I/O of its own.
import {
  type Cluster,
  type Command,
  type Commit,
  followTransitions,
  type Outcome,
  Outcomes,
  ProtocolViolation,
  type Refusal,
  type ReplicaMessage,
  type Reply,
  type StrongKvError,
  signEncodedRequest,
  toByteString,
} from '@strongkv/wire';
import { CLOSED, type Interruption, unavailable } from '../errors.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { BlockTimeEstimator, Expiry } from './block-time-estimator.js';
import { MajorityCongestion } from './majority-congestion.js';
import type { CallResult, CallTerms, ClientIdentity, ClientPorts, Votes } from './ports.js';
import { ReplicaTracker } from './replica-tracker.js';
import { type Call, CallBatcher, type CallKind, callKindOf } from './requests/call-batcher.js';
import { encodeCommand } from './requests/encode.js';
import { type EpochContext, InflightRequest } from './requests/inflight-request.js';
import * as errors from './requests/no-result-errors.js';
import { replyChecker } from './requests/reply-vote.js';
import { RequestExpiry } from './requests/request-expiry.js';
import type { SpanListener, WatchPoller } from './watches/watch-poller.js';
import { type SpanQuery, WatchRegistry } from './watches/watch-registry.js';

export class ClientCore {
  private context: EpochContext;
  private expiries: RequestExpiry;
  private readonly watches: WatchRegistry;
  private readonly batchers: Record<CallKind, CallBatcher> = {
    check: new CallBatcher('check'),
    urgent: new CallBatcher('urgent'),
    write: new CallBatcher('write'),
    orderedRead: new CallBatcher('orderedRead'),
    read: new CallBatcher('read'),
  };
  /** By request hash, in the order of their sequence numbers. */
  private readonly inflight = new Map<string, InflightRequest>();
  private suspensions = 0;
  private pausedUntilMs = -Infinity;
  private nextSequence = 1;
  private sweepAtMs = Infinity;
  private wakeAtMs = Infinity;
  private isSendDeferred = false;
  private isClosed = false;

  constructor(
    private readonly identity: ClientIdentity,
    private readonly ports: ClientPorts,
  ) {
    this.context = this.contextIn(identity.cluster);
    this.expiries = this.expiriesIn(this.context);
    this.watches = new WatchRegistry(identity, this.context, () => this.sendSoon());
  }

  /** In the latest epoch that is known. */
  get cluster(): Cluster {
    return this.context.cluster;
  }

  private get replicas(): ReplicaTracker {
    return this.context.replicas;
  }

  private get clock(): BlockTimeEstimator {
    return this.expiries.clock;
  }

  get hasMajority(): boolean {
    return this.replicas.hasMajority;
  }

  get congestion(): MajorityCongestion {
    return this.context.congestion;
  }

  /** When congestion, or a pause of our own, last kept answers from us. A timeout that may start again does so then. */
  get delayedUntilMs(): number {
    return Math.max(this.congestion.lastAtMs, this.pausedUntilMs);
  }

  /** So many replicas reject this client that the rest are no majority. */
  get isLockedOut(): boolean {
    return this.replicas.barsMajority(this.replicas.rejections);
  }

  /** Says which replicas are out of reach, and why. */
  connectionError(): StrongKvError {
    return errors.notConnected(this.cluster, this.replicas);
  }

  /** Throws StrongKvError if the call is refused. Otherwise `done` is called once, and not before this returns. */
  submit(command: Command, terms: CallTerms, done: (settlement: CallResult) => void): Call {
    if (this.isClosed) throw unavailable(CLOSED);
    const encoded = encodeCommand(command, this.cluster.featureVersion);
    const { timeoutMs, maxTimeoutMs = 0, alone = false, isCheck } = terms;
    const batcher = this.batchers[isCheck ? 'check' : callKindOf(command)];
    const nowMs = this.ports.now();
    const [deadlineMs, lastDeadlineMs] = [nowMs + timeoutMs, nowMs + Math.max(timeoutMs, maxTimeoutMs)];
    const call: Call = {
      batcher,
      command: encoded,
      alone,
      timeoutMs,
      deadlineMs,
      lastDeadlineMs,
      done,
      requestKey: undefined,
    };
    batcher.add(call);
    this.sweepAtMs = Math.min(this.sweepAtMs, deadlineMs);
    this.wakeBy(deadlineMs);
    this.sendSoonIfReady();
    return call;
  }

  /** Ends a call at once, unless it has ended. A write that has left may still run. */
  cancel(call: Call, why: Interruption): void {
    if (call.done) this.settle(call, { type: 'failed', error: errors.interrupted(call, why) });
  }

  /** Throws StrongKvError if the client is closed. The listener is not called before this returns. */
  watch(query: SpanQuery, listener: SpanListener): WatchPoller {
    if (this.isClosed) throw unavailable(CLOSED);
    const poller = this.watches.open(query, listener);
    this.wakeBy(this.watches.dueAtMs);
    return poller;
  }

  /** The writes that are submitted from now on do not leave until the function that it gives is called. */
  holdWrites(): () => void {
    const release = this.batchers.write.hold();
    return () => {
      release();
      this.sendSoonIfReady();
    };
  }

  /** Only checks and urgent calls leave until the function that it gives is called, once. */
  suspendCalls(): () => void {
    this.suspensions++;
    return () => {
      this.suspensions--;
      this.sendSoonIfReady();
    };
  }

  /** The process has not run for a while. What the replicas say of the time is old, until `linkFresh` or `linkUp`. */
  onPause(): void {
    this.pausedUntilMs = this.ports.now();
    this.clock.distrustAll();
  }

  /** The link's next messages were sent after the last pause. */
  linkFresh(replica: number): void {
    this.clock.forget(replica);
  }

  close(): void {
    this.isClosed = true;
    this.cancelAll(CLOSED);
  }

  /** The times are from the replica's Welcome. */
  linkUp(replica: number, timeMs: number, committedTimeMs?: number): void {
    this.replicas.markUp(replica);
    this.clock.forget(replica);
    this.clock.observe(replica, { timeMs, committedTimeMs }, this.ports.now());
    this.onLinkChange(replica);
  }

  /** Also for each failed attempt to connect. A StrongKvError with the code UNAUTHENTICATED counts as a rejection. */
  linkDown(replica: number, cause: unknown): void {
    this.replicas.markDown(replica, cause);
    this.clock.forget(replica);
    this.onLinkChange(replica);
  }

  /** Takes transitions from anyone, and ignores them unless the members that we know have certified them. */
  follow(transitions: readonly Commit[]): void {
    const cluster = this.clusterAfter(transitions);
    if (cluster === this.cluster || this.isClosed) return;
    this.context = this.contextIn(cluster);
    this.expiries = this.expiriesIn(this.context);
    // The same requests go to the new members, who remember the results of those that have run.
    for (const request of this.inflight.values()) request.restart(this.context, this.ports.now());
    this.watches.restart(this.context);
    this.ports.enterEpoch(cluster);
  }

  receive(replica: number, message: ReplicaMessage): void {
    if (message.type === 'transitions') return this.follow(message.commits);
    if (!this.replicas.isUp(replica)) return;
    const nowMs = this.ports.now();
    if (message.type === 'status') this.replicas.noteStatus(replica, message);
    if (message.type === 'refusal' || message.type === 'status') {
      this.clock.observe(replica, message, nowMs);
      this.sendSoonIfReady();
    }
    if (message.type !== 'reply' && message.type !== 'refusal') return this.watches.receive(replica, message);
    const request = this.inflight.get(toByteString(message.requestHash));
    if (!request) return;
    if (message.type === 'reply') this.onReply(request, replica, message, nowMs);
    else this.onRefusal(request, replica, message, nowMs);
  }

  tick(): void {
    const nowMs = this.ports.now();
    this.wakeAtMs = Infinity;
    if (nowMs >= this.sweepAtMs) this.sweep(nowMs);
    for (const request of this.inflight.values()) {
      if (this.expiries.isOver(request, nowMs)) this.onExpired(request);
      else request.tick(nowMs);
    }
    this.watches.tick(nowMs);
    this.wakeBy(this.watches.dueAtMs);
    this.wakeBy(Math.min(this.sweepAtMs, ...[...this.inflight.values()].map(({ dueAtMs }) => dueAtMs)));
  }

  private contextIn(cluster: Cluster): EpochContext {
    const { ports } = this;
    const replicas = new ReplicaTracker(cluster);
    const congestion = new MajorityCongestion(cluster, replicas, ports);
    return { cluster, ports, replicas, congestion, checkReply: replyChecker({ ...this.identity, cluster }) };
  }

  private expiriesIn(context: EpochContext): RequestExpiry {
    // The writes that wait for a probe would have met the same revocation.
    const onProbed = (settlement: CallResult): void => {
      if (settlement.type === 'agreed' || settlement.error.reason !== errors.REVOKED) return;
      for (const call of [...this.batchers.urgent.waiting(), ...this.batchers.write.waiting()])
        this.settle(call, settlement);
    };
    return new RequestExpiry(context, (probe, terms) =>
      this.isClosed ? undefined : this.submit(probe, terms, onProbed),
    );
  }

  private clusterAfter(transitions: readonly Commit[]): Cluster {
    try {
      return followTransitions(this.cluster, transitions, this.identity.verify);
    } catch (error) {
      if (error instanceof ProtocolViolation) return this.cluster;
      throw error;
    }
  }

  private sendSoonIfReady(): void {
    if (!this.isSendDeferred && Object.values(this.batchers).some((batcher) => batcher.canSend)) this.sendSoon();
  }

  /** Watches go first: a lock's is then closed before its release runs, and no replica signs that event. */
  private sendSoon(): void {
    if (this.isSendDeferred) return;
    this.isSendDeferred = true;
    this.ports.defer(() => {
      this.isSendDeferred = false;
      this.watches.flush();
      this.sendAll();
    });
  }

  /** Without a majority nothing leaves, so that a write which then times out has surely changed nothing. */
  private sendAll(): void {
    if (this.isLockedOut) return this.cancelAll(errors.rejected(this.replicas));
    const nowMs = this.ports.now();
    if (nowMs >= this.sweepAtMs) this.sweep(nowMs);
    if (!this.replicas.hasMajority) return;
    const { check, urgent } = this.batchers;
    for (const batcher of this.suspensions > 0 ? [check, urgent] : Object.values(this.batchers))
      this.sendFrom(batcher, nowMs);
  }

  private sendFrom(batcher: CallBatcher, nowMs: number): void {
    while (batcher.canSend) {
      const calls = batcher.nextBatch();
      const inflightBytes = Object.values(this.batchers).reduce((sum, each) => sum + each.inflightBytes, 0);
      const expiry = this.expiries.choose(batcher, calls, inflightBytes, nowMs);
      if (!expiry) return;
      this.sendBatch(batcher, calls, expiry, nowMs);
    }
  }

  private sendBatch(batcher: CallBatcher, calls: readonly Call[], expiry: Expiry, nowMs: number): void {
    const { cluster, signer, session } = this.identity;
    for (const call of calls) batcher.remove(call);
    const sequence = this.nextSequence++;
    const head = {
      clusterId: cluster.id,
      clientKey: signer.publicKey,
      session,
      sequence,
      expiresAtMs: expiry.expiresAtMs,
      releaseBelow: this.oldestWrite() ?? sequence,
    };
    const commands = calls.map(({ command }) => command.bytes);
    const { signed, hash } = signEncodedRequest(head, commands, signer);
    const key = toByteString(hash);
    for (const call of calls) call.requestKey = key;
    const sent = { key, signed, sequence, batcher, calls, sentAtMs: nowMs, expiry };
    const request = new InflightRequest(this.context, sent);
    this.inflight.set(key, request);
    batcher.occupyWindow(signed.payload.length);
    this.wakeBy(request.dueAtMs);
  }

  /** Reads are not remembered, so one that lingers need not hold back the release of later results. */
  private oldestWrite(): number | undefined {
    for (const { sent } of this.inflight.values()) if (sent.batcher.writes) return sent.sequence;
    return undefined;
  }

  private onLinkChange(replica: number): void {
    if (this.isLockedOut) return this.cancelAll(errors.rejected(this.replicas));
    this.watches.onLinkChange(replica);
    for (const request of this.inflight.values()) {
      request.onLinkChange(replica, this.ports.now());
      this.wakeBy(request.dueAtMs);
    }
    this.sendSoonIfReady();
  }

  private onReply(request: InflightRequest, replica: number, reply: Reply, nowMs: number): void {
    const votes = request.onReply(replica, reply, nowMs);
    if (votes && reply.ordered) this.clock.confirm(request.sent.expiry, nowMs);
    if (votes) this.onAgreed(request, reply, votes);
    else this.wakeBy(request.dueAtMs);
  }

  private onAgreed(request: InflightRequest, reply: Reply, votes: Votes): void {
    const { signed, calls, batcher, sentAtMs } = request.sent;
    const outcomes = outcomesOf(reply);
    const proof = { request: signed, votes };
    this.retire(request);
    for (const [index, call] of calls.entries()) {
      const outcome = outcomes[index];
      if (!outcome) this.cancel(call, errors.UNREADABLE);
      else if (outcome.result.type !== 'skipped') this.settle(call, { type: 'agreed', outcome, proof, sentAtMs });
      else if (call.done) this.requeue(batcher, call);
    }
  }

  private onRefusal(request: InflightRequest, replica: number, refusal: Refusal, nowMs: number): void {
    const { batcher, calls } = request.sent;
    request.onRefusal(replica, refusal, nowMs);
    if (this.replicas.barsMajority(request.countRefusals('UNKNOWN_KEY')) && !(batcher.writes && request.hasReplies)) {
      // One of them is honest. It knew the key when it let us in, and it answers what it has run even after a
      // revocation. So the revocation came first.
      for (const call of calls) this.settle(call, { type: 'failed', error: errors.revoked() });
    } else if (!batcher.writes && this.expiries.isWrong(request, nowMs)) {
      this.onExpired(request);
    } else {
      this.wakeBy(request.dueAtMs);
    }
  }

  /** A read can be signed anew. A write cannot: it may have run, and would then run twice. */
  private onExpired(request: InflightRequest): void {
    const { batcher, calls } = request.sent;
    const why = errors.unanswered(this.replicas, request);
    this.retire(request);
    for (const call of calls) {
      if (batcher.writes) this.cancel(call, why);
      else if (call.done) this.requeue(batcher, call);
    }
  }

  private requeue(batcher: CallBatcher, call: Call): void {
    batcher.takeBack(call);
    // A callback of the same request may have closed the client while this call was in no queue.
    if (this.isClosed) this.cancel(call, CLOSED);
    else this.sendSoonIfReady();
  }

  private settle(call: Call, settlement: CallResult): void {
    const { done } = call;
    if (!done) return;
    call.done = undefined;
    const request = this.requestOf(call);
    if (call.requestKey === undefined) call.batcher.remove(call);
    else if (request && --request.openCalls === 0) this.retire(request);
    done(settlement);
  }

  private retire({ sent }: InflightRequest): void {
    this.inflight.delete(sent.key);
    sent.batcher.leaveWindow(sent.signed.payload.length);
    this.sendSoonIfReady();
  }

  /** One pass over all calls in place of a timer for each. */
  private sweep(nowMs: number): void {
    const { delayedUntilMs } = this;
    const causeByRequest = new Map<InflightRequest | undefined, Interruption>();
    const overdue = new Map<Call, Interruption>();
    let nextMs = Infinity;
    for (const call of this.openCalls()) {
      if (call.deadlineMs <= nowMs) call.deadlineMs = Math.min(delayedUntilMs + call.timeoutMs, call.lastDeadlineMs);
      if (call.deadlineMs > nowMs) {
        nextMs = Math.min(nextMs, call.deadlineMs);
        continue;
      }
      const request = this.requestOf(call);
      const why = causeByRequest.get(request) ?? this.causeOfTimeout(request, nowMs);
      causeByRequest.set(request, why);
      overdue.set(call, why);
    }
    this.sweepAtMs = Math.max(nextMs, nowMs + CLIENT_LIMITS.sweepMs);
    for (const [call, why] of overdue) this.cancel(call, why);
  }

  private causeOfTimeout(request: InflightRequest | undefined, nowMs: number): Interruption {
    if (!this.replicas.hasMajority) return errors.noMajority(this.cluster, this.replicas);
    if (request) return errors.unanswered(this.replicas, request);
    const probe = this.expiries.probe && this.requestOf(this.expiries.probe);
    if (probe && this.clock.estimate(nowMs) === undefined) return errors.CLOCKS_DISAGREE;
    return probe ? errors.timeUnconfirmed(this.replicas, probe) : errors.STILL_QUEUED;
  }

  private cancelAll(why: Interruption): void {
    for (const call of this.openCalls()) this.cancel(call, why);
    this.watches.failAll(errors.withoutEffect(why));
  }

  private openCalls(): Call[] {
    const sentCalls = [...this.inflight.values()].flatMap(({ sent }) => sent.calls.filter(({ done }) => done));
    return sentCalls.concat(...Object.values(this.batchers).map((batcher) => [...batcher.waiting()]));
  }

  private requestOf({ requestKey }: Call): InflightRequest | undefined {
    return requestKey === undefined ? undefined : this.inflight.get(requestKey);
  }

  /** Only an earlier time moves the timer: a tick too many is cheaper than a timer for each request. */
  private wakeBy(monotonicMs: number): void {
    if (monotonicMs >= this.wakeAtMs || this.isClosed) return;
    this.wakeAtMs = monotonicMs;
    this.ports.wakeAt(monotonicMs);
  }
}

function outcomesOf(reply: Reply): readonly Outcome[] {
  try {
    return Outcomes.decode(reply.outcomes).outcomes;
  } catch {
    return [];
  }
}
