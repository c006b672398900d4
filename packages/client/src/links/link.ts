// The connection to one replica. It dials, shakes hands, notices silence, and dials again until it is closed.

import { defer, openSocket, type Socket } from '#client/platform';
import {
  ClientMessage,
  channelUrl,
  DialerHandshake,
  type Member,
  messageOf,
  Outdated,
  parseAddress,
  printable,
  ReplicaMessage,
  randomBytes,
  StrongKvError,
} from '#wire';
import { Alarm, now } from '../alarm.js';
import type { ClientIdentity } from '../core/contract.js';
import { CLIENT_LIMITS, delayMs } from '../limits.js';

export interface LinkEvents {
  onUp(blockTimeMs: number): void;
  /** Also after each failed attempt. */
  onDown(cause: StrongKvError): void;
  onMessage(message: ReplicaMessage): void;
}

/** A question and not a ping: browsers cannot ping, and the answer keeps our estimate of block time fresh. */
const HEARTBEAT = ClientMessage.encode({ type: 'status', id: 0 });

const BAD_ADDRESS = new StrongKvError('UNAVAILABLE', 'its address cannot be dialled');

type State =
  | { readonly type: 'resting' | 'closed' }
  | { readonly type: 'dialling' | 'greeting'; readonly socket: Socket; readonly handshake: DialerHandshake }
  | { readonly type: 'up'; readonly socket: Socket };

export class Link {
  private state: State = { type: 'resting' };
  private readonly alarm = new Alarm(() => this.onAlarm());
  private failures = 0;
  private silentHeartbeats = 0;

  constructor(
    private readonly identity: ClientIdentity,
    private readonly member: Member,
    private readonly events: LinkEvents,
  ) {}

  get isUp(): boolean {
    return this.state.type === 'up';
  }

  /** Does nothing unless the link is waiting to try again. */
  dial(): void {
    if (this.state.type !== 'resting') return;
    const { cluster, signer, verify, session, isOperator } = this.identity;
    const side = { clusterId: cluster.id, signer, verify, nonce: randomBytes(32), epoch: cluster.epoch, isOperator };
    const handshake = new DialerHandshake(side, this.member.publicKey, 'CLIENT', session);
    if (parseAddress(this.member.address) === undefined)
      return defer(() => this.state.type === 'resting' && this.events.onDown(BAD_ADDRESS));
    const socket = openSocket(channelUrl(this.member.address, 'CLIENT', { tls: cluster.tls }), {
      onFrame: (frame) => this.socket === socket && this.onFrame(frame),
      onTraffic: () => (this.silentHeartbeats = 0),
      onEnd: (problem) => this.socket === socket && this.fail(problem),
    });
    this.state = { type: 'dialling', socket, handshake };
    this.alarm.setPatience(CLIENT_LIMITS.handshakeMs);
  }

  send(frame: Uint8Array): void {
    const { state } = this;
    if (state.type !== 'up') return;
    const { backlogBytes } = CLIENT_LIMITS;
    if (state.socket.unsentBytes <= backlogBytes) return state.socket.send(frame);
    // Later, since no sender may be called back while it sends.
    defer(() => this.state === state && this.fail(`it left more than ${backlogBytes} bytes unread`));
  }

  close(): void {
    this.socket?.destroy();
    this.state = { type: 'closed' };
    this.alarm.clear();
  }

  private get socket(): Socket | undefined {
    return 'socket' in this.state ? this.state.socket : undefined;
  }

  private onFrame(frame: Uint8Array): void {
    const { state, events } = this;
    if (state.type === 'up') {
      const message = this.parse(() => ReplicaMessage.decode(frame));
      if (message) events.onMessage(message);
    } else if (state.type === 'dialling') {
      const hello = this.parse(() => state.handshake.answer(frame, state.socket.binding));
      if (!hello) return;
      this.state = { ...state, type: 'greeting' };
      state.socket.send(hello);
    } else if (state.type === 'greeting') {
      const blockTimeMs = this.parse(() => state.handshake.finish(frame));
      if (blockTimeMs === undefined) return;
      this.state = { type: 'up', socket: state.socket };
      this.alarm.set(now() + CLIENT_LIMITS.heartbeatMs);
      events.onUp(blockTimeMs);
    }
  }

  /** What the replica sent may be anything. If it is wrong, the link fails. */
  private parse<Parsed>(read: () => Parsed): Parsed | undefined {
    try {
      return read();
    } catch (error) {
      if (error instanceof Outdated) this.events.onMessage({ type: 'transitions', commits: error.transitions });
      // If they were genuine, the client has moved on and closed this link.
      if (this.state.type === 'closed') return undefined;
      this.fail(error instanceof StrongKvError ? error : `it broke the protocol: ${messageOf(error)}`);
      return undefined;
    }
  }

  private onAlarm(): void {
    if (this.state.type === 'resting') this.dial();
    else if (this.state.type === 'up') this.beat();
    else this.fail(`it did not finish the handshake within ${CLIENT_LIMITS.handshakeMs} ms`);
  }

  /** Counts heartbeats and not seconds, so that a pause of our own is not held against the replica. */
  private beat(): void {
    if (++this.silentHeartbeats > CLIENT_LIMITS.silentHeartbeats) return this.fail('it stopped answering');
    // Only a link that has lasted resets the backoff, or a replica that lets us in and hangs up would keep us busy.
    this.failures = 0;
    this.send(HEARTBEAT);
    this.alarm.set(now() + CLIENT_LIMITS.heartbeatMs);
  }

  private fail(cause: StrongKvError | string): void {
    this.socket?.destroy();
    this.state = { type: 'resting' };
    // Clients that lost a replica together should not come back together.
    const jitter = 0.5 + Math.random() / 2;
    this.alarm.set(now() + jitter * delayMs(CLIENT_LIMITS.redial, this.failures++));
    this.events.onDown(typeof cause === 'string' ? new StrongKvError('UNAVAILABLE', printable(cause)) : cause);
  }
}
