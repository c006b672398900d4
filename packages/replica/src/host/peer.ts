// The four links with one peer. Each side dials the other for what it wants to receive, so there is no tie to break.
import {
  type Channel,
  FetchRequest,
  FetchResponse,
  LIMITS,
  type Member,
  PeerMessage,
  ProtocolViolation,
  StrongKvError,
} from '#wire';
import { timingOf } from '../consensus/timing.js';
import { REPLICA_LIMITS } from '../limits.js';
import { Budget, COST, instanceCost } from './budget.js';
import { Dialer } from './dialer.js';
import type { Link } from './link.js';
import { CONGESTION_RETRY_MS, handleFrame, type Runtime } from './runtime.js';

const CARRIES_BULK: ReadonlySet<PeerMessage['type']> = new Set(['proposal', 'lock', 'handover']);
/** A new listener is sent a lock, a proposal and a marked set. */
const GREETING_COST = 3 * LIMITS.blockBytes * COST.byte;

export class Peer {
  private readonly incoming: Dialer;
  private readonly fetching: Dialer;
  private readonly accepted = new Map<Channel, Link>();
  /** For what it sends, and for what it asks of us. They outlast its links. */
  private readonly messageBudget: Budget;
  private readonly serviceBudget: Budget;
  /** Replicas do not start all at once, so a peer is not lost before this. */
  private patientUntilMs: number;
  private reportedDown: string | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly index: number,
    readonly member: Member,
  ) {
    const { identity } = runtime;
    this.messageBudget = new Budget(instanceCost(identity.cluster));
    this.serviceBudget = new Budget(instanceCost(identity.cluster));
    this.patientUntilMs = performance.now() + timingOf(identity.cluster).timeoutMs;
    this.incoming = new Dialer(identity, member, 'PEER', {
      onUp: (link) => this.onIncoming(link),
      onDown: (reason) => this.onIncomingLost(reason),
    });
    this.fetching = new Dialer(identity, member, 'FETCH', {
      onUp: (link) => this.read(link, undefined, (frame) => this.onFetchResponse(frame)),
      onDown: () => runtime.guard(() => runtime.node.onFetchLinkLost(index)),
    });
  }

  get isConnected(): boolean {
    return this.incoming.link !== undefined && this.accepted.get('PEER')?.isOpen === true;
  }

  send(frame: Uint8Array): void {
    this.accepted.get('PEER')?.send(frame);
  }

  fetch(request: FetchRequest): boolean {
    this.fetching.link?.send(FetchRequest.encode(request));
    return this.fetching.link !== undefined;
  }

  drop(reason: string): void {
    this.runtime.warnSparingly({ from: this.member.id, reason }, 'dropped a peer that broke the protocol');
    this.incoming.link?.close(reason);
    this.fetching.link?.close(reason);
  }

  /** Throws if the peer may not have another link yet. */
  checkRoom(): void {
    if (this.serviceBudget.waitMs(performance.now(), this.runtime.node.progress) > 0) {
      throw new StrongKvError('UNAVAILABLE', 'this peer reconnects too often');
    }
  }

  /** Takes over from any earlier link of the channel. */
  accept(channel: Channel, link: Link): void {
    this.accepted.get(channel)?.close('a newer link took over');
    this.accepted.set(channel, link);
    link.limits = { frameBytes: LIMITS.handshakeFrameBytes, backlogBytes: REPLICA_LIMITS.peerBacklogBytes };
    if (channel === 'FETCH') this.serveFetches(link);
    else {
      this.serviceBudget.spend(GREETING_COST);
      link.onFrames = () => link.close('it sent on a link that is only for listening');
      this.runtime.guard(() => this.runtime.node.onListener(this.index));
    }
    (channel === 'FETCH' ? this.fetching : this.incoming).hurry();
  }

  async stop(): Promise<void> {
    await Promise.all([this.incoming.stop(), this.fetching.stop()]);
  }

  private onIncoming(link: Link): void {
    const { runtime } = this;
    this.patientUntilMs = 0;
    this.reportedDown = undefined;
    runtime.informSparingly({ peer: this.member.id }, 'connected to a peer');
    runtime.guard(() => runtime.node.onPeerLink(this.index, true));
    this.read(link, this.messageBudget, (frame) => this.onMessage(frame));
  }

  private onIncomingLost(reason: string): void {
    const { runtime } = this;
    if (performance.now() < this.patientUntilMs || reason === this.reportedDown) return;
    this.reportedDown = reason;
    runtime.warnSparingly({ peer: this.member.id, reason }, 'no link to a peer');
    runtime.guard(() => runtime.node.onPeerLink(this.index, false));
  }

  private onMessage(frame: Uint8Array): void {
    const message = PeerMessage.decode(frame);
    // Signatures that we keep are views of their frames, so padding would be kept with them.
    if (frame.length > REPLICA_LIMITS.smallFrameBytes && !CARRIES_BULK.has(message.type)) {
      throw new ProtocolViolation(`a ${message.type} message of ${frame.length} bytes`);
    }
    // The requests of a proposal are not charged: one block is checked in an instance, whoever brings it.
    if (message.type === 'handover') this.messageBudget.spend(message.requests.length * COST.signatureCheck);
    this.runtime.node.onPeerMessage(this.index, message);
  }

  /** Needs no budget: there is one response to a request, and we choose when to ask. */
  private onFetchResponse(frame: Uint8Array): void {
    this.runtime.node.onFetchResponse(this.index, FetchResponse.decode(frame));
  }

  private serveFetches(link: Link): void {
    let isServing = false;
    this.read(link, this.serviceBudget, (frame) => {
      if (isServing) throw new ProtocolViolation('a second fetch before the first was answered');
      isServing = true;
      this.runtime.node.onFetchRequest(FetchRequest.decode(frame), (response) => {
        const answer = FetchResponse.encode(response);
        const rows = 1 + response.commits.length + response.blocks.length;
        this.serviceBudget.spend(answer.length * COST.byte + rows * 2 * COST.frame);
        isServing = false;
        link.send(answer);
      });
    });
  }

  /** Hands frames to `handle` in order, as long as the budget lasts and the disk keeps up. */
  private read(link: Link, budget: Budget | undefined, handle: (frame: Uint8Array) => void): void {
    const { runtime } = this;
    let retry: NodeJS.Timeout | undefined;
    const drain = (): void => {
      while (link.hasFrames && retry === undefined) {
        const overdrawnMs = budget?.waitMs(performance.now(), runtime.node.progress) ?? 0;
        if (overdrawnMs > 0 || runtime.node.isCongested) {
          // Progress refills the budget too, so the wait may turn out shorter.
          retry = setTimeout(() => {
            retry = undefined;
            drain();
          }, CONGESTION_RETRY_MS);
          return;
        }
        const frame = link.take() as Uint8Array;
        const checksBefore = runtime.signatureChecks;
        handleFrame(runtime, link, this.member.id, () => handle(frame));
        const checks = runtime.signatureChecks - checksBefore;
        budget?.spend(COST.frame + frame.length * COST.byte + checks * COST.signatureCheck);
      }
    };
    link.onFrames = drain;
    drain();
  }
}
