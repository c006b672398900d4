// The four links with one peer. Each side dials the other for what it wants to receive, so there is no tie to break.
import {
  type Channel,
  EMPTY,
  FetchRequest,
  FetchResponse,
  type Hello,
  LIMITS,
  PeerMessage,
  ProtocolViolation,
  StrongKvError,
} from '@strongkv/wire';
import { timingOf } from '../../consensus/timing.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { ClockOffset } from '../monitor/clock-offset.js';
import type { MonitoredPeer } from '../monitor/monitored-host.js';
import { RecentMaximum } from '../monitor/recent-maximum.js';
import { SustainedDelay } from '../monitor/sustained-delay.js';
import { CONGESTION_RETRY_MS, handleFrame, type Runtime } from '../runtime.js';
import { type BoundedSocket, newSilenceLimit } from './bounded-socket.js';
import { PeerDialer } from './peer-dialer.js';
import { COST, PeerRateLimiter } from './peer-rate-limiter.js';
import { RoundTripTimer } from './round-trip-timer.js';

const CARRIES_BULK: ReadonlySet<PeerMessage['type']> = new Set(['proposal', 'lock', 'handover']);
/** What a peer sends only if it takes part in agreement. */
const SHOWS_WORK: ReadonlySet<PeerMessage['type']> = new Set(['proposal', 'relay', 'vote', 'complaint', 'handover']);
/** A new listener is sent a lock, a proposal and an inclusion list. */
const GREETING_COST = 3 * LIMITS.blockBytes * COST.byte;
const DEFERRED_SHARE_OF_DELTA = 0.1;

export class PeerLinks implements MonitoredPeer {
  /** Its messages wait for our disk, and not for its budget. */
  isKeptWaiting = false;
  private dialers: { readonly incoming: PeerDialer; readonly fetching: PeerDialer } | undefined;
  private readonly accepted = new Map<Channel, BoundedSocket>();
  private readonly silenceLimits = { listening: newSilenceLimit(), fetching: newSilenceLimit() };
  /** For what it sends, and for what it asks of us. They outlast its links. */
  private readonly messageBudget = new PeerRateLimiter();
  private readonly serviceBudget = new PeerRateLimiter();
  private readonly roundTrips = new RecentMaximum();
  private readonly sustainedRoundTrips = new SustainedDelay();
  private lastMessageMs = 0;
  /** Replicas do not start all at once, so a peer is not lost before this. */
  private graceUntilMs = 0;
  private reportedDown: string | undefined;
  private nextFreeHandoverMs = 0;

  constructor(
    private readonly runtime: Runtime,
    readonly replicaNumber: number,
  ) {}

  get id(): string {
    return this.runtime.node.cluster.allReplicas[this.replicaNumber]?.id ?? '';
  }

  get publicKey(): Uint8Array {
    return this.runtime.node.cluster.allReplicas[this.replicaNumber]?.publicKey ?? EMPTY;
  }

  get isHeard(): boolean {
    return this.dialers?.incoming.link !== undefined;
  }

  get isConnected(): boolean {
    return this.isHeard && this.outgoing !== undefined;
  }

  get clockAheadMs(): number | undefined {
    return this.outgoing?.clockOffset?.aheadMs;
  }

  /** The open link that carries our messages. */
  private get outgoing(): BoundedSocket | undefined {
    const link = this.accepted.get('PEER');
    return link?.isOpen ? link : undefined;
  }

  askTime(): void {
    this.outgoing?.askTime();
  }

  answersWithin(ms: number, nowMs: number): boolean {
    return (this.outgoing?.roundTripTimer?.waitedMs(nowMs) ?? Number.POSITIVE_INFINITY) <= ms;
  }

  quietMs(nowMs: number): number {
    return nowMs - this.lastMessageMs;
  }

  sustainedRoundTripMs(nowMs: number): number {
    return this.sustainedRoundTrips.at(nowMs);
  }

  worstRoundTripMs(nowMs: number): number | undefined {
    const link = this.outgoing;
    if (link === undefined) return undefined;
    const [peakMs, waitedMs] = [this.roundTrips.at(nowMs), link.roundTripTimer?.waitedMs(nowMs) ?? 0];
    return waitedMs > (peakMs ?? 0) ? waitedMs : peakMs;
  }

  startDialling(): void {
    const { runtime, replicaNumber } = this;
    if (this.dialers) return;
    this.graceUntilMs = performance.now() + timingOf(runtime.node.cluster).timeoutMs;
    this.dialers = {
      incoming: new PeerDialer(runtime, replicaNumber, 'PEER', {
        onUp: (link) => this.onIncoming(link),
        onDown: (reason) => this.onIncomingLost(reason),
      }),
      fetching: new PeerDialer(runtime, replicaNumber, 'FETCH', {
        onUp: (link) => this.read(link, undefined, (frame) => this.onFetchResponse(frame)),
        onDown: () => runtime.guard(() => runtime.node.onFetchLinkLost(replicaNumber)),
      }),
    };
  }

  async stopDialling(): Promise<void> {
    const { dialers, runtime } = this;
    if (dialers === undefined) return;
    this.dialers = undefined;
    await Promise.all([dialers.incoming.stop(), dialers.fetching.stop()]);
    runtime.guard(() => runtime.node.onFetchLinkLost(this.replicaNumber));
  }

  stopServing(): void {
    for (const link of this.accepted.values()) link.close('it has retired');
  }

  send(frame: Uint8Array): void {
    this.accepted.get('PEER')?.send(frame);
  }

  sendDeferred(frame: Uint8Array): void {
    this.accepted.get('PEER')?.sendWithin(frame, DEFERRED_SHARE_OF_DELTA * this.runtime.node.cluster.deltaMs);
  }

  fetch(request: FetchRequest): boolean {
    const link = this.dialers?.fetching.link;
    link?.send(FetchRequest.encode(request));
    return link !== undefined;
  }

  drop(reason: string): void {
    this.runtime.warnThrottled({ from: this.id, reason }, 'dropped a peer that broke the protocol');
    this.dialers?.incoming.link?.close(reason);
    this.dialers?.fetching.link?.close(reason);
  }

  /** Throws if the peer may not have another link yet. */
  checkRoom(): void {
    if (this.serviceBudget.waitMs(this.runtime.node) > 0) {
      throw new StrongKvError('UNAVAILABLE', 'this peer reconnects too often');
    }
  }

  /** Takes over from any earlier link of the channel. */
  accept({ channel, epoch }: Hello, link: BoundedSocket): void {
    this.accepted.get(channel)?.close('a newer link took over');
    this.accepted.set(channel, link);
    link.limits = { frameBytes: LIMITS.handshakeFrameBytes, backlogBytes: REPLICA_LIMITS.peerBacklogBytes };
    link.limitSilence(this.silenceLimits[channel === 'FETCH' ? 'fetching' : 'listening']);
    if (channel === 'FETCH') this.serveFetches(link);
    else {
      this.serviceBudget.spend(GREETING_COST);
      link.roundTripTimer = new RoundTripTimer((ms) => {
        for (const record of [this.roundTrips, this.sustainedRoundTrips]) record.add(ms, performance.now());
        this.runtime.monitor.events.onRoundTrip(this.id, ms);
      });
      link.clockOffset = new ClockOffset();
      link.onFrames = () => link.close('it sent on a link that is only for listening');
      this.runtime.guard(() => this.runtime.node.onSubscriber(this.replicaNumber, epoch));
    }
    this.dialers?.[channel === 'FETCH' ? 'fetching' : 'incoming'].skipBackoff();
  }

  private onIncoming(link: BoundedSocket): void {
    const { runtime } = this;
    this.graceUntilMs = 0;
    this.reportedDown = undefined;
    link.tellsTime = true;
    runtime.monitor.votes.onLink(this.replicaNumber, true, performance.now());
    runtime.infoThrottled({ peer: this.id }, 'connected to a peer');
    runtime.guard(() => runtime.node.onPeerLink(this.replicaNumber, true));
    this.read(link, this.messageBudget, (frame) => this.onMessage(frame));
  }

  private onIncomingLost(reason: string): void {
    const { runtime } = this;
    runtime.monitor.votes.onLink(this.replicaNumber, false, performance.now());
    if (performance.now() < this.graceUntilMs || reason === this.reportedDown) return;
    this.reportedDown = reason;
    runtime.warnThrottled({ peer: this.id, reason }, 'no link to a peer');
    runtime.guard(() => runtime.node.onPeerLink(this.replicaNumber, false));
  }

  private onMessage(frame: Uint8Array): void {
    const message = PeerMessage.decode(frame);
    // Signatures that we keep are views of their frames, so padding would be kept with them.
    if (frame.length > REPLICA_LIMITS.smallFrameBytes && !CARRIES_BULK.has(message.type)) {
      throw new ProtocolViolation(`a ${message.type} message of ${frame.length} bytes`);
    }
    // The requests of a proposal are not charged: one block is checked in an instance, whoever brings it.
    if (message.type === 'handover') this.chargeHandover(message.requests.length);
    const { node, monitor } = this.runtime;
    node.onPeerMessage(this.replicaNumber, message);
    monitor.votes.onMessage(this.replicaNumber, message, node.instance.height);
    if (SHOWS_WORK.has(message.type)) this.lastMessageMs = performance.now();
  }

  /** One in each period of rule 8 is free, whatever Δ is. Otherwise a client could get an honest peer throttled. */
  private chargeHandover(requests: number): void {
    const nowMs = performance.now();
    if (nowMs < this.nextFreeHandoverMs) this.messageBudget.spend(requests * COST.signatureCheck);
    else this.nextFreeHandoverMs = nowMs + timingOf(this.runtime.node.cluster).handoverMs;
  }

  /** Needs no budget: there is one response to a request, and we choose when to ask. */
  private onFetchResponse(frame: Uint8Array): void {
    this.runtime.node.onFetchResponse(this.replicaNumber, FetchResponse.decode(frame));
  }

  private serveFetches(link: BoundedSocket): void {
    let isServing = false;
    this.read(link, this.serviceBudget, (frame) => {
      if (isServing) throw new ProtocolViolation('a second fetch before the first was answered');
      isServing = true;
      this.runtime.node.onFetchRequest(this.replicaNumber, FetchRequest.decode(frame), (response) => {
        const answer = FetchResponse.encode(response);
        const rows = 1 + response.commits.length + response.blocks.length;
        this.serviceBudget.spend(answer.length * COST.byte + rows * 2 * COST.frame);
        isServing = false;
        link.send(answer);
      });
    });
  }

  /** Hands frames to `handle` in order, as long as the budget lasts and the disk keeps up. */
  private read(link: BoundedSocket, budget: PeerRateLimiter | undefined, handle: (frame: Uint8Array) => void): void {
    const { runtime } = this;
    let retry: NodeJS.Timeout | undefined;
    const carriesMessages = budget === this.messageBudget;
    const drain = (): void => {
      while (link.hasFrames && retry === undefined) {
        const overdrawnMs = budget?.waitMs(runtime.node) ?? 0;
        if (overdrawnMs > 0 || runtime.node.isCongested) {
          // Progress refills the budget too, so the wait may turn out shorter.
          if (carriesMessages) this.isKeptWaiting = overdrawnMs === 0;
          retry = setTimeout(() => {
            if (carriesMessages) this.isKeptWaiting = false;
            retry = undefined;
            drain();
          }, CONGESTION_RETRY_MS);
          return;
        }
        const frame = link.take() as Uint8Array;
        const checksBefore = runtime.signatureChecks;
        handleFrame(runtime, link, this.id, () => handle(frame));
        const checks = runtime.signatureChecks - checksBefore;
        budget?.spend(COST.frame + frame.length * COST.byte + checks * COST.signatureCheck);
      }
    };
    link.onFrames = drain;
    drain();
  }
}
