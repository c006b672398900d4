// The connection to one replica. It dials, shakes hands, notices silence, and dials again until it is closed.

import {
  ClientMessage,
  channelUrl,
  DialerHandshake,
  FragmentReassembler,
  handshakeLimitMs,
  type Member,
  messageOf,
  OutdatedEpochError,
  parseAddress,
  printable,
  type ReplicaMessage,
  randomBytes,
  SilenceLimit,
  StrongKvError,
  type Welcome,
} from '@strongkv/wire';
import { DIALS_IN_TURN, defer, openSocket, SEES_ONLY_FRAMES, type Socket } from '#client/platform';
import type { ClientIdentity, LinkCongestion } from '../core/ports.js';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { CLIENT_LIMITS, delayMs } from '../limits.js';
import { LinkCongestionMeter } from './link-congestion-meter.js';

export interface LinkEvents {
  /** Comes before the link acts on anything that its socket or its timer brings. It may call `verify`. */
  onWake(): void;
  onUp(welcome: Welcome): void;
  /** Also after each failed attempt. A link that `wasStale` died during a pause of ours, and is dialled at once. */
  onDown(cause: StrongKvError, wasStale: boolean): void;
  /** After `verify`: the messages from here on were sent after it. */
  onFresh(): void;
  onMessage(message: ReplicaMessage): void;
}

/** A question and not a ping: browsers cannot ping, and the answer keeps our estimate of block time fresh. */
const HEARTBEAT = ClientMessage.encode({ type: 'status', id: 0 });

const BAD_ADDRESS = new StrongKvError('UNAVAILABLE', 'its address cannot be dialled');

type State = { readonly type: 'resting' | 'closed' } | Opening | Up;

/** It waits for the challenge, and then for the welcome. */
interface Opening {
  readonly type: 'dialling' | 'greeting';
  readonly socket: Socket;
  readonly handshake: DialerHandshake;
  readonly sinceMs: number;
  readonly waitMs: number;
}

interface Up {
  readonly type: 'up';
  readonly socket: Socket;
  readonly meter: LinkCongestionMeter;
  readonly reassembler: FragmentReassembler;
  beatAtMs: number;
  /** After a pause: the number of the heartbeat whose answer shows that the link has survived. */
  awaited: number | undefined;
}

export class ReplicaLink {
  private state: State = { type: 'resting' };
  private readonly timer = new DeadlineTimer(() => this.ifUnchanged(() => this.onAlarm()));
  private readonly timing = new DeadlineTimer(() => this.timeIfDue());
  private readonly silence = new DeadlineTimer(() => this.fail('it stopped answering'));
  private readonly silenceLimit = new SilenceLimit(CLIENT_LIMITS.heartbeatMs, CLIENT_LIMITS.silentHeartbeats);
  /** The replica may just be far away, so one attempt that has had no answer stays open beside the new ones. */
  private overdue: Opening | undefined;
  private readonly overdueEnd = new DeadlineTimer(() => this.dropOverdue());
  private failures = 0;
  /** Doubles each time that it runs out, until a welcome comes. */
  private welcomeWaitMs: number = CLIENT_LIMITS.handshakeMs;

  constructor(
    private readonly identity: ClientIdentity,
    private readonly member: Member,
    private readonly events: LinkEvents,
  ) {}

  get isUp(): boolean {
    return this.state.type === 'up';
  }

  get congestion(): LinkCongestion | undefined {
    return this.state.type === 'up' ? this.state.meter.congestion(now()) : undefined;
  }

  /** Does nothing unless the link is waiting to try again. */
  dial(): void {
    if (this.state.type !== 'resting') return;
    const { cluster, signer, verify, session, isOperator } = this.identity;
    const side = { clusterId: cluster.id, signer, verify, nonce: randomBytes(32), epoch: cluster.epoch, isOperator };
    const wantsFragments = SEES_ONLY_FRAMES;
    const handshake = new DialerHandshake({ ...side, wantsFragments }, this.member.publicKey, 'CLIENT', session);
    if (parseAddress(this.member.address) === undefined)
      return defer(() => this.state.type === 'resting' && this.events.onDown(BAD_ADDRESS, false));
    const socket = openSocket(channelUrl(this.member.address, 'CLIENT', { tls: cluster.tls }), {
      onFrame: (frame) => {
        if (this.overdue?.socket === socket) this.resumeOverdue();
        if (this.socket === socket) this.ifUnchanged(() => this.onFrame(frame));
      },
      onTraffic: (bytes) => this.socket === socket && this.onTraffic(bytes),
      onEnd: (problem) => {
        if (this.overdue?.socket === socket) this.dropOverdue();
        if (this.socket === socket) this.ifUnchanged(() => this.fail(problem));
      },
    });
    this.open({ type: 'dialling', socket, handshake, sinceMs: now(), waitMs: CLIENT_LIMITS.handshakeMs });
  }

  send(frame: Uint8Array): void {
    const { state } = this;
    if (state.type !== 'up') return;
    const { backlogBytes } = CLIENT_LIMITS;
    if (state.socket.unsentBytes > backlogBytes) {
      // Later, since no sender may be called back while it sends.
      return defer(() => this.state === state && this.fail(`it left more than ${backlogBytes} bytes unread`));
    }
    state.socket.send(frame);
    state.meter.onSent(frame.length);
    this.timeIfDue();
  }

  /** After a pause of ours, what waits in the socket is old. A link that `mayBeDead` must show life soon. */
  verify(mayBeDead: boolean): void {
    const { state } = this;
    if (state.type === 'up') {
      this.sendHeartbeat(state);
      state.awaited = state.meter.sent;
      if (mayBeDead) this.awaitSignOfLife(state);
    } else if (mayBeDead && state.type !== 'closed') {
      this.failures = 0;
      this.dropOverdue();
      this.leave({ type: 'resting' });
      this.dial();
    }
  }

  close(): void {
    this.dropOverdue();
    this.leave({ type: 'closed' });
  }

  private get socket(): Socket | undefined {
    return 'socket' in this.state ? this.state.socket : undefined;
  }

  private open(state: Opening): void {
    this.state = state;
    this.timer.setIgnoringPauses(state.waitMs);
  }

  private onHandshakeTimeout(state: Opening): void {
    const { cluster } = this.identity;
    if (state.type === 'greeting') this.welcomeWaitMs = Math.min(2 * state.waitMs, handshakeLimitMs(cluster));
    else if (this.overdue === undefined) {
      const { leastMs, deltas } = CLIENT_LIMITS.blockingAttempt;
      this.overdue = state;
      this.overdueEnd.set(now() + (DIALS_IN_TURN ? leastMs + deltas * cluster.deltaMs : handshakeLimitMs(cluster)));
      this.state = { type: 'resting' };
    }
    this.fail(`it did not finish the handshake within ${Math.round(state.waitMs)} ms`);
  }

  private resumeOverdue(): void {
    const { overdue } = this;
    this.overdue = undefined;
    if (overdue) this.leave(overdue);
  }

  private dropOverdue(): void {
    const { overdue } = this;
    this.overdue = undefined;
    this.overdueEnd.clear();
    overdue?.socket.destroy();
  }

  /** The event may be the first after a pause, and is void if that has ended its socket. */
  private ifUnchanged(handle: () => void): void {
    const { state } = this;
    this.events.onWake();
    if (this.state === state) handle();
  }

  private onTraffic(bytes: number): void {
    const { state } = this;
    this.silenceLimit.onHeard();
    if (state.type !== 'up') return;
    state.meter.onReceived(bytes);
    if (this.silence.isSet) this.awaitSignOfLife(state);
    // The replica's pings wait behind what it is sending, and a tab in the background has hardly any timers.
    if (now() >= state.beatAtMs + 2 * CLIENT_LIMITS.heartbeatMs) this.sendHeartbeat(state);
    this.timeIfDue();
  }

  private onFrame(frame: Uint8Array): void {
    const { state, events } = this;
    if (state.type === 'up') {
      const message = this.parse(() => state.reassembler.add(frame));
      if (message?.type === 'status' && message.id === 0) this.onHeartbeatAnswer(state);
      if (message) events.onMessage(message);
    } else if (state.type === 'dialling') {
      const hello = this.parse(() => state.handshake.answer(frame, state.socket.binding));
      if (!hello) return;
      this.dropOverdue();
      // The challenge took at least two round trips, and the welcome takes one.
      const waitMs = Math.max(this.welcomeWaitMs, 2 * (now() - state.sinceMs));
      this.open({ ...state, type: 'greeting', sinceMs: now(), waitMs });
      state.socket.send(hello);
    } else if (state.type === 'greeting') {
      const welcome = this.parse(() => state.handshake.finish(frame));
      if (!welcome) return;
      const [meter, reassembler] = [new LinkCongestionMeter(now() - state.sinceMs), new FragmentReassembler()];
      this.welcomeWaitMs = CLIENT_LIMITS.handshakeMs;
      this.silenceLimit.onNewLink(meter.roundTripMs);
      this.state = { type: 'up', socket: state.socket, meter, reassembler, beatAtMs: now(), awaited: undefined };
      this.timer.set(now() + CLIENT_LIMITS.heartbeatMs);
      events.onUp(welcome);
    }
  }

  private onHeartbeatAnswer(state: Up): void {
    state.meter.onAnswer(now());
    this.timeIfDue();
    if (state.meter.answered !== state.awaited) return;
    state.awaited = undefined;
    this.silence.clear();
    this.events.onFresh();
  }

  private awaitSignOfLife({ meter }: Up): void {
    const { silenceMs, busySilenceMs } = CLIENT_LIMITS.pause;
    this.silence.setIgnoringPauses((meter.hasBulk ? busySilenceMs : silenceMs) + 2 * meter.roundTripMs);
  }

  /** Follows many bytes with a heartbeat, whose delay shows whether they fill the link. */
  private timeIfDue(): void {
    const { state } = this;
    if (state.type !== 'up') return;
    const dueAtMs = state.meter.heartbeatDueAtMs;
    if (dueAtMs === Infinity) return;
    if (now() >= dueAtMs) this.sendHeartbeat(state);
    else if (!this.timing.isSet) this.timing.set(dueAtMs);
  }

  private sendHeartbeat(state: Up): void {
    state.beatAtMs = now();
    state.meter.onHeartbeat(state.beatAtMs);
    this.send(HEARTBEAT);
  }

  /** What the replica sent may be anything. If it is wrong, the link fails. */
  private parse<Parsed>(read: () => Parsed): Parsed | undefined {
    try {
      return read();
    } catch (error) {
      if (error instanceof OutdatedEpochError)
        this.events.onMessage({ type: 'transitions', commits: error.transitions });
      // If they were genuine, the client has moved on and closed this link.
      if (this.state.type === 'closed') return undefined;
      this.fail(error instanceof StrongKvError ? error : `it broke the protocol: ${messageOf(error)}`);
      return undefined;
    }
  }

  private onAlarm(): void {
    const { state } = this;
    if (state.type === 'up') this.beat(state);
    else if ('handshake' in state) this.onHandshakeTimeout(state);
    else this.dial();
  }

  private beat(state: Up): void {
    if (this.silenceLimit.endPeriod()) return this.fail('it stopped answering');
    // Only a link that has lasted resets the backoff, or a replica that lets us in and hangs up would keep us busy.
    this.failures = 0;
    this.sendHeartbeat(state);
    this.timer.set(now() + CLIENT_LIMITS.heartbeatMs);
  }

  private fail(cause: StrongKvError | string): void {
    const wasStale = this.state.type === 'up' && this.state.awaited !== undefined;
    if (wasStale) this.failures = 0;
    this.leave({ type: 'resting' });
    // Clients that lost a replica together should not come back together.
    const jitter = 0.5 + Math.random() / 2;
    this.timer.set(now() + (wasStale ? 0 : jitter * delayMs(CLIENT_LIMITS.redial, this.failures++)));
    this.events.onDown(
      typeof cause === 'string' ? new StrongKvError('UNAVAILABLE', printable(cause)) : cause,
      wasStale,
    );
  }

  private leave(next: State): void {
    this.socket?.destroy();
    this.state = next;
    for (const timer of [this.timer, this.timing, this.silence]) timer.clear();
  }
}
