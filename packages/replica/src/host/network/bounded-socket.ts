// One WebSocket, with bounded buffers in both directions and a check that the other end is alive.
import type { Duplex } from 'node:stream';
import { ProtocolViolation, SilenceLimit } from '@strongkv/wire';
import type { WebSocket } from 'ws';
import { REPLICA_LIMITS } from '../../limits.js';
import { type ClockOffset, tellTime } from '../monitor/clock-offset.js';
import type { RoundTripTimer } from './round-trip-timer.js';

/** Pings, pongs and frame headers: what may arrive between two frames, beside the frame itself. */
const MAX_OVERHEAD_BYTES = 128 * 1024;
/** An honest end answers our pings, and sends a hundred a second at most. The rest is for those that pile up in a pause. */
const MAX_CONTROL_FRAMES_PER_PING = 1000;
const MAX_DEFERRED_FRAMES = 4;

export interface LinkLimits {
  readonly frameBytes: number;
  readonly backlogBytes: number;
}

export function newSilenceLimit(): SilenceLimit {
  return new SilenceLimit(REPLICA_LIMITS.pingMs, REPLICA_LIMITS.silentPings);
}

export class BoundedSocket {
  /** Called when frames wait to be taken. The socket is not read again until they all have been. */
  onFrames: () => void = () => {};
  /** Called with the size of whatever goes in or out. */
  onTraffic: (bytes: number) => void = () => {};
  /** Called with each ping while a frame is arriving or untaken, and the other end's questions wait behind it. */
  onHeldUp: () => void = () => {};
  /** Set on the links whose round trips are measured. */
  roundTripTimer: RoundTripTimer | undefined;
  /** Set on the links that ask the other end's time, and on those that tell ours. */
  clockOffset: ClockOffset | undefined;
  tellsTime = false;
  readonly closed: Promise<string>;
  private readonly inbox: Uint8Array[] = [];
  private readonly pinger = setInterval(() => this.ping(), REPLICA_LIMITS.pingMs);
  private readonly deferred: Uint8Array[] = [];
  private readonly openedAtMs = performance.now();
  private deferredTimer: NodeJS.Timeout | undefined;
  private inboxBytes = 0;
  private partialBytes = 0;
  /** Until it is set, the handshake's own limit applies. */
  private silence: SilenceLimit | undefined;
  private controlFrames = 0;
  private closeReason: string | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly stream: Duplex,
    public limits: LinkLimits,
  ) {
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        this.close('the other end closed the connection');
        resolve(this.closeReason ?? '');
      });
    });
    socket.on('error', (error) => this.close(error.message));
    socket.on('message', (frame) => this.receive(frame as Buffer));
    socket.on('ping', (payload) => {
      this.countControlFrame(payload);
      const time = this.tellsTime && this.isOpen && tellTime(payload, Date.now());
      if (time) socket.pong(time);
    });
    socket.on('pong', (payload) => {
      this.countControlFrame(payload);
      this.roundTripTimer?.onPong(payload, performance.now());
      this.clockOffset?.onPong(payload, performance.now(), Date.now());
    });
    stream.prependListener('data', (chunk: Buffer) => this.countChunk(chunk.length));
  }

  get isOpen(): boolean {
    return this.closeReason === undefined;
  }

  get hasFrames(): boolean {
    return this.inbox.length > 0;
  }

  get heldBytes(): number {
    return this.isOpen ? this.socket.bufferedAmount + this.inboxBytes + this.partialBytes : 0;
  }

  /** Called in the handshake, so that the link's age is at most a round trip. */
  limitSilence(limit: SilenceLimit): void {
    this.silence = limit;
    limit.onNewLink(performance.now() - this.openedAtMs);
  }

  take(): Uint8Array | undefined {
    const frame = this.inbox.shift();
    this.inboxBytes -= frame?.length ?? 0;
    if (!this.hasFrames && this.socket.isPaused) this.socket.resume();
    return frame;
  }

  /** The next frame of a handshake. */
  async next(): Promise<Uint8Array> {
    if (!this.hasFrames) await Promise.race([this.closed, new Promise<void>((resolve) => (this.onFrames = resolve))]);
    const frame = this.take();
    if (frame === undefined) throw new ProtocolViolation(this.closeReason);
    return frame;
  }

  send(frame: Uint8Array): void {
    if (this.deferred.length > 0) this.flushDeferred();
    this.write(frame);
  }

  /** Keeps its place in the order, but waits up to this long for a later frame to leave with. */
  sendWithin(frame: Uint8Array, waitMs: number): void {
    if (this.deferred.push(frame) > MAX_DEFERRED_FRAMES) this.flushDeferred();
    else this.deferredTimer ??= setTimeout(() => this.flushDeferred(), waitMs);
  }

  private flushDeferred(): void {
    clearTimeout(this.deferredTimer);
    this.deferredTimer = undefined;
    for (const frame of this.deferred.splice(0)) this.write(frame);
  }

  private write(frame: Uint8Array): void {
    if (!this.isOpen) return;
    if (this.socket.bufferedAmount > this.limits.backlogBytes) {
      this.close(`it left more than ${this.limits.backlogBytes} bytes unread`);
      return;
    }
    // The frames of one event leave in one system call.
    if (this.stream.writableCorked === 0) {
      this.stream.cork();
      process.nextTick(() => this.stream.uncork());
    }
    this.socket.send(frame);
    if (this.roundTripTimer?.isDueAfter(frame.length, performance.now())) this.sendPing();
    this.onTraffic(frame.length);
  }

  /** Closes once a last frame has been written. */
  sendAndClose(frame: Uint8Array, reason: string): void {
    this.socket.send(frame, () => this.close(reason));
  }

  close(reason: string): void {
    if (!this.isOpen) return;
    this.closeReason = reason;
    this.inbox.length = 0;
    clearInterval(this.pinger);
    clearTimeout(this.deferredTimer);
    this.socket.terminate();
  }

  private receive(frame: Uint8Array): void {
    if (frame.length > this.limits.frameBytes) this.close(`it sent a frame over ${this.limits.frameBytes} bytes`);
    if (!this.isOpen) return;
    this.partialBytes = 0;
    this.inbox.push(frame);
    this.inboxBytes += frame.length;
    this.onFrames();
    if (this.hasFrames) this.socket.pause();
  }

  private countChunk(bytes: number): void {
    this.silence?.onHeard();
    this.partialBytes += bytes;
    this.onTraffic(bytes);
    if (this.partialBytes > this.limits.frameBytes + MAX_OVERHEAD_BYTES) this.close('it sent an endless frame');
  }

  /** They are also the traffic of an idle link, which must not add up to an endless frame. */
  private countControlFrame(payload: Uint8Array): void {
    this.partialBytes = Math.max(0, this.partialBytes - 6 - payload.length);
    if (++this.controlFrames > MAX_CONTROL_FRAMES_PER_PING) this.close('it sent a flood of pings');
  }

  private ping(): void {
    this.controlFrames = 0;
    if (this.socket.isPaused) this.silence?.onHeard();
    if (this.silence?.endPeriod()) this.close('it stopped answering');
    else if (this.socket.bufferedAmount > this.limits.backlogBytes) this.close('it stopped reading');
    else this.sendPing();
    if (this.partialBytes > 0 || this.hasFrames) this.onHeldUp();
  }

  askTime(): void {
    if (this.clockOffset && this.isOpen) this.socket.ping(this.clockOffset.ask(performance.now()));
  }

  private sendPing(): void {
    this.socket.ping(this.roundTripTimer?.start(performance.now()));
  }
}
