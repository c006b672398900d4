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
import { CongestionTracker } from './congestion-tracker.js';
import type { CallTerms, ClientIdentity, ClientPorts, Settlement, Votes } from './ports.js';
import { ReplicaTracker } from './replica-tracker.js';
import { type Call, CallBatcher, type LaneKind, laneKindOf } from './requests/call-batcher.js';
import { encodeCommand } from './requests/encode.js';
import { InflightRequest, type Surroundings } from './requests/inflight-request.js';
import * as excuses from './requests/no-result-errors.js';
import { replyChecker } from './requests/reply-vote.js';
import { RequestExpiry } from './requests/request-expiry.js';
import type { SpanListener, WatchPoller } from './watches/watch-poller.js';
import { type SpanQuery, WatchRegistry } from './watches/watch-registry.js';

export class ClientCore {
  private surroundings: Surroundings;
  private expiries: RequestExpiry;
  private readonly watches: WatchRegistry;
  private readonly lanes: Record<LaneKind, CallBatcher> = {
    check: new CallBatcher('check'),
    urgent: new CallBatcher('urgent'),
    write: new CallBatcher('write'),
    orderedRead: new CallBatcher('orderedRead'),
    read: new CallBatcher('read'),
  };
  /** By request hash, in the order of their sequence numbers. */
  private readonly flights = new Map<string, InflightRequest>();
  private suspensions = 0;
  private pausedUntilMs = -Infinity;
  private nextSequence = 1;
  private sweepAtMs = Infinity;
  private wakeAtMs = Infinity;
  private isLaunchDeferred = false;
  private isClosed = false;

  constructor(
    private readonly identity: ClientIdentity,
    private readonly ports: ClientPorts,
  ) {
    this.surroundings = this.surroundingsIn(identity.cluster);
    this.expiries = this.expiriesIn(this.surroundings);
    this.watches = new WatchRegistry(identity, this.surroundings, () => this.sendSoon());
  }

  /** In the latest epoch that is known. */
  get cluster(): Cluster {
    return this.surroundings.cluster;
  }

  private get roster(): ReplicaTracker {
    return this.surroundings.roster;
  }

  private get clock(): BlockTimeEstimator {
    return this.expiries.clock;
  }

  get hasMajority(): boolean {
    return this.roster.hasMajority;
  }

  get congestion(): CongestionTracker {
    return this.surroundings.congestion;
  }

  /** So many replicas reject this client that the rest are no majority. */
  get isLockedOut(): boolean {
    return this.roster.barsMajority(this.roster.rejections);
  }

  /** Says which replicas are out of reach, and why. */
  connectionError(): StrongKvError {
    return excuses.notConnected(this.cluster, this.roster);
  }

  /** Throws StrongKvError if the call is refused. Otherwise `done` is called once, and not before this returns. */
  submit(command: Command, terms: CallTerms, done: (settlement: Settlement) => void): Call {
    if (this.isClosed) throw unavailable(CLOSED);
    const encoded = encodeCommand(command);
    const { timeoutMs, maxTimeoutMs = 0, alone = false, isCheck } = terms;
    const lane = this.lanes[isCheck ? 'check' : laneKindOf(command)];
    const nowMs = this.ports.now();
    const [deadlineMs, lastDeadlineMs] = [nowMs + timeoutMs, nowMs + Math.max(timeoutMs, maxTimeoutMs)];
    const call: Call = {
      lane,
      command: encoded,
      alone,
      timeoutMs,
      deadlineMs,
      lastDeadlineMs,
      done,
      flightKey: undefined,
    };
    lane.add(call);
    this.sweepAtMs = Math.min(this.sweepAtMs, deadlineMs);
    this.wakeBy(deadlineMs);
    this.launchSoon();
    return call;
  }

  /** Ends a call at once, unless it has ended. A write that has left may still run. */
  cancel(call: Call, why: Interruption): void {
    if (call.done) this.settle(call, { type: 'failed', error: excuses.interrupted(call, why) });
  }

  /** Throws StrongKvError if the client is closed. The listener is not called before this returns. */
  watch(query: SpanQuery, listener: SpanListener): WatchPoller {
    if (this.isClosed) throw unavailable(CLOSED);
    const follower = this.watches.open(query, listener);
    this.wakeBy(this.watches.dueAtMs);
    return follower;
  }

  /** The writes that are submitted from now on do not leave until the function that it gives is called. */
  holdWrites(): () => void {
    const release = this.lanes.write.hold();
    return () => {
      release();
      this.launchSoon();
    };
  }

  /** Only checks and urgent calls leave until the function that it gives is called, once. */
  suspendCalls(): () => void {
    this.suspensions++;
    return () => {
      this.suspensions--;
      this.launchSoon();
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
    this.roster.markUp(replica);
    this.clock.forget(replica);
    this.clock.observe(replica, { timeMs, committedTimeMs }, this.ports.now());
    this.onLinkChange(replica);
  }

  /** Also for each failed attempt to connect. A StrongKvError with the code UNAUTHENTICATED counts as a rejection. */
  linkDown(replica: number, cause: unknown): void {
    this.roster.markDown(replica, cause);
    this.clock.forget(replica);
    this.onLinkChange(replica);
  }

  /** Takes transitions from anyone, and ignores them unless the members that we know have certified them. */
  follow(transitions: readonly Commit[]): void {
    const cluster = this.clusterAfter(transitions);
    if (cluster === this.cluster || this.isClosed) return;
    this.surroundings = this.surroundingsIn(cluster);
    this.expiries = this.expiriesIn(this.surroundings);
    // The same requests go to the new members, who remember the results of those that have run.
    for (const flight of this.flights.values()) flight.restart(this.surroundings, this.ports.now());
    this.watches.restart(this.surroundings);
    this.ports.enterEpoch(cluster);
  }

  receive(replica: number, message: ReplicaMessage): void {
    if (message.type === 'transitions') return this.follow(message.commits);
    if (!this.roster.isUp(replica)) return;
    const nowMs = this.ports.now();
    if (message.type === 'status') this.roster.noteStatus(replica, message);
    if (message.type === 'refusal' || message.type === 'status') {
      this.clock.observe(replica, message, nowMs);
      this.launchSoon();
    }
    if (message.type !== 'reply' && message.type !== 'refusal') return this.watches.receive(replica, message);
    const flight = this.flights.get(toByteString(message.requestHash));
    if (!flight) return;
    if (message.type === 'reply') this.onReply(flight, replica, message, nowMs);
    else this.onRefusal(flight, replica, message, nowMs);
  }

  tick(): void {
    const nowMs = this.ports.now();
    this.wakeAtMs = Infinity;
    if (nowMs >= this.sweepAtMs) this.sweep(nowMs);
    for (const flight of this.flights.values()) {
      if (this.expiries.isOver(flight, nowMs)) this.onExpired(flight);
      else flight.tick(nowMs);
    }
    this.watches.tick(nowMs);
    this.wakeBy(this.watches.dueAtMs);
    this.wakeBy(Math.min(this.sweepAtMs, ...[...this.flights.values()].map(({ dueAtMs }) => dueAtMs)));
  }

  private surroundingsIn(cluster: Cluster): Surroundings {
    const { ports } = this;
    const roster = new ReplicaTracker(cluster);
    const congestion = new CongestionTracker(cluster, roster, ports);
    return { cluster, ports, roster, congestion, checkReply: replyChecker({ ...this.identity, cluster }) };
  }

  private expiriesIn(around: Surroundings): RequestExpiry {
    // The writes that wait for a probe would have met the same revocation.
    const onProbed = (settlement: Settlement): void => {
      if (settlement.type === 'agreed' || settlement.error.reason !== excuses.REVOKED) return;
      for (const call of [...this.lanes.urgent.waiting(), ...this.lanes.write.waiting()]) this.settle(call, settlement);
    };
    return new RequestExpiry(around, (probe, terms) =>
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

  private launchSoon(): void {
    if (!this.isLaunchDeferred && Object.values(this.lanes).some((lane) => lane.canLaunch)) this.sendSoon();
  }

  /** Watches go first: a lock's is then closed before its release runs, and no replica signs that event. */
  private sendSoon(): void {
    if (this.isLaunchDeferred) return;
    this.isLaunchDeferred = true;
    this.ports.defer(() => {
      this.isLaunchDeferred = false;
      this.watches.flush();
      this.launchAll();
    });
  }

  /** Without a majority nothing leaves, so that a write which then times out has surely changed nothing. */
  private launchAll(): void {
    if (this.isLockedOut) return this.cancelAll(excuses.rejected(this.roster));
    const nowMs = this.ports.now();
    if (nowMs >= this.sweepAtMs) this.sweep(nowMs);
    if (!this.roster.hasMajority) return;
    const { check, urgent } = this.lanes;
    for (const lane of this.suspensions > 0 ? [check, urgent] : Object.values(this.lanes)) this.launchFrom(lane, nowMs);
  }

  private launchFrom(lane: CallBatcher, nowMs: number): void {
    while (lane.canLaunch) {
      const calls = lane.nextBatch();
      const flyingBytes = Object.values(this.lanes).reduce((sum, each) => sum + each.flyingBytes, 0);
      const expiry = this.expiries.choose(lane, calls, flyingBytes, nowMs);
      if (!expiry) return;
      this.launch(lane, calls, expiry, nowMs);
    }
  }

  private launch(lane: CallBatcher, calls: readonly Call[], expiry: Expiry, nowMs: number): void {
    const { cluster, signer, session } = this.identity;
    for (const call of calls) lane.remove(call);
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
    const { signed: request, hash } = signEncodedRequest(head, commands, signer);
    const key = toByteString(hash);
    for (const call of calls) call.flightKey = key;
    const manifest = { key, request, sequence, lane, calls, sentAtMs: nowMs, expiry };
    const flight = new InflightRequest(this.surroundings, manifest);
    this.flights.set(key, flight);
    lane.occupyWindow(request.payload.length);
    this.wakeBy(flight.dueAtMs);
  }

  /** Reads are not remembered, so one that lingers need not hold back the release of later results. */
  private oldestWrite(): number | undefined {
    for (const { manifest } of this.flights.values()) if (manifest.lane.writes) return manifest.sequence;
    return undefined;
  }

  private onLinkChange(replica: number): void {
    if (this.isLockedOut) return this.cancelAll(excuses.rejected(this.roster));
    this.watches.onLinkChange(replica);
    for (const flight of this.flights.values()) {
      flight.onLinkChange(replica, this.ports.now());
      this.wakeBy(flight.dueAtMs);
    }
    this.launchSoon();
  }

  private onReply(flight: InflightRequest, replica: number, reply: Reply, nowMs: number): void {
    const votes = flight.onReply(replica, reply, nowMs);
    if (votes && reply.ordered) this.clock.confirm(flight.manifest.expiry, nowMs);
    if (votes) this.onAgreed(flight, reply, votes);
    else this.wakeBy(flight.dueAtMs);
  }

  private onAgreed(flight: InflightRequest, reply: Reply, votes: Votes): void {
    const { request, calls, lane, sentAtMs } = flight.manifest;
    const outcomes = outcomesOf(reply);
    const proof = { request, votes };
    this.retire(flight);
    for (const [index, call] of calls.entries()) {
      const outcome = outcomes[index];
      if (!outcome) this.cancel(call, excuses.UNREADABLE);
      else if (outcome.result.type !== 'skipped') this.settle(call, { type: 'agreed', outcome, proof, sentAtMs });
      else if (call.done) this.requeue(lane, call);
    }
  }

  private onRefusal(flight: InflightRequest, replica: number, refusal: Refusal, nowMs: number): void {
    const { lane, calls } = flight.manifest;
    flight.onRefusal(replica, refusal, nowMs);
    if (this.roster.barsMajority(flight.countRefusals('UNKNOWN_KEY')) && !(lane.writes && flight.hasReplies)) {
      // One of them is honest. It knew the key when it let us in, and it answers what it has run even after a
      // revocation. So the revocation came first.
      for (const call of calls) this.settle(call, { type: 'failed', error: excuses.revoked() });
    } else if (!lane.writes && this.expiries.isWrong(flight, nowMs)) {
      this.onExpired(flight);
    } else {
      this.wakeBy(flight.dueAtMs);
    }
  }

  /** A read can be signed anew. A write cannot: it may have run, and would then run twice. */
  private onExpired(flight: InflightRequest): void {
    const { lane, calls } = flight.manifest;
    const why = excuses.unanswered(this.roster, flight);
    this.retire(flight);
    for (const call of calls) {
      if (lane.writes) this.cancel(call, why);
      else if (call.done) this.requeue(lane, call);
    }
  }

  private requeue(lane: CallBatcher, call: Call): void {
    lane.takeBack(call);
    // A callback of the same request may have closed the client while this call was in no queue.
    if (this.isClosed) this.cancel(call, CLOSED);
    else this.launchSoon();
  }

  private settle(call: Call, settlement: Settlement): void {
    const { done } = call;
    if (!done) return;
    call.done = undefined;
    const flight = this.flightOf(call);
    if (call.flightKey === undefined) call.lane.remove(call);
    else if (flight && --flight.openCalls === 0) this.retire(flight);
    done(settlement);
  }

  private retire({ manifest }: InflightRequest): void {
    this.flights.delete(manifest.key);
    manifest.lane.leaveWindow(manifest.request.payload.length);
    this.launchSoon();
  }

  /** One pass over all calls in place of a timer for each. */
  private sweep(nowMs: number): void {
    const excusedUntilMs = Math.max(this.congestion.lastAtMs, this.pausedUntilMs);
    const excuseByFlight = new Map<InflightRequest | undefined, Interruption>();
    const overdue = new Map<Call, Interruption>();
    let nextMs = Infinity;
    for (const call of this.openCalls()) {
      if (call.deadlineMs <= nowMs) call.deadlineMs = Math.min(excusedUntilMs + call.timeoutMs, call.lastDeadlineMs);
      if (call.deadlineMs > nowMs) {
        nextMs = Math.min(nextMs, call.deadlineMs);
        continue;
      }
      const flight = this.flightOf(call);
      const why = excuseByFlight.get(flight) ?? this.excuseForTimeout(flight, nowMs);
      excuseByFlight.set(flight, why);
      overdue.set(call, why);
    }
    this.sweepAtMs = Math.max(nextMs, nowMs + CLIENT_LIMITS.sweepMs);
    for (const [call, why] of overdue) this.cancel(call, why);
  }

  private excuseForTimeout(flight: InflightRequest | undefined, nowMs: number): Interruption {
    if (!this.roster.hasMajority) return excuses.noMajority(this.cluster, this.roster);
    if (flight) return excuses.unanswered(this.roster, flight);
    const probe = this.expiries.probe && this.flightOf(this.expiries.probe);
    if (probe && this.clock.estimate(nowMs) === undefined) return excuses.CLOCKS_DISAGREE;
    return probe ? excuses.timeUnconfirmed(this.roster, probe) : excuses.STILL_QUEUED;
  }

  private cancelAll(why: Interruption): void {
    for (const call of this.openCalls()) this.cancel(call, why);
    this.watches.failAll(excuses.withoutEffect(why));
  }

  private openCalls(): Call[] {
    const flying = [...this.flights.values()].flatMap(({ manifest }) => manifest.calls.filter(({ done }) => done));
    return flying.concat(...Object.values(this.lanes).map((lane) => [...lane.waiting()]));
  }

  private flightOf({ flightKey }: Call): InflightRequest | undefined {
    return flightKey === undefined ? undefined : this.flights.get(flightKey);
  }

  /** Only an earlier time moves the timer: a tick too many is cheaper than a timer for each request. */
  private wakeBy(monotonicMs: number): void {
    if (monotonicMs >= this.wakeAtMs) return;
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
