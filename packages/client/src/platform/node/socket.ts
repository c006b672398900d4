// Node's part of a link and of the event loop.
import type { Socket as TcpSocket } from 'node:net';
import { bindingOf, LIMITS, tlsDialOptions } from '@strongkv/wire';
import { WebSocket } from 'ws';

export interface SocketEvents {
  onFrame(frame: Uint8Array): void;
  /** Anything at all has arrived, if only part of a frame. */
  onTraffic(bytes: number): void;
  /** May be called more than once. */
  onEnd(problem: string): void;
}

export interface Socket {
  readonly unsentBytes: number;
  /** Of the TLS session, once it is open, where the platform tells it. */
  readonly binding?: Uint8Array | undefined;
  send(frame: Uint8Array): void;
  destroy(): void;
}

/** Whether the platform hides pings, and the bytes of a frame until it is whole. */
export const SEES_ONLY_FRAMES: boolean = false;

/** Whether a new socket waits until an earlier one to the same address has opened or failed. */
export const DIALS_IN_TURN: boolean = false;

const PROBLEMS: Record<string, string> = {
  ECONNREFUSED: 'connection refused, so check that it is running',
  ECONNRESET: 'the connection was reset',
  EPROTO: 'it does not speak TLS 1.3, so check its address',
  ENOTFOUND: 'its host name is unknown',
  EHOSTUNREACH: 'its host is unreachable',
  ENETUNREACH: 'its network is unreachable',
};

export function openSocket(url: string, events: SocketEvents): Socket {
  const socket = new WebSocket(url, {
    ...tlsDialOptions(),
    maxPayload: LIMITS.replicaFrameBytes,
    perMessageDeflate: false,
  });
  let stream: TcpSocket | undefined;
  socket.once('upgrade', (response) => (stream = response.socket));
  // Not before `ws` listens itself, or it would miss the first bytes.
  socket.once('open', () => stream?.on('data', ({ length }: Buffer) => events.onTraffic(length)));
  socket.on('message', (frame, isBinary) => {
    if (isBinary && Buffer.isBuffer(frame)) events.onFrame(frame);
    else events.onEnd('it sent text, so it is not a strongkv replica');
  });
  socket.on('error', ({ code, message }: NodeJS.ErrnoException) => events.onEnd(PROBLEMS[code ?? ''] ?? message));
  socket.on('close', () => events.onEnd('it closed the connection'));
  return {
    get unsentBytes() {
      return socket.bufferedAmount;
    },
    get binding() {
      return stream && bindingOf(stream);
    },
    send(frame) {
      // The frames of one event leave in one system call, and wake the replica once.
      if (stream?.writableCorked === 0) {
        stream.cork();
        process.nextTick(() => stream?.uncork());
      }
      socket.send(frame);
    },
    destroy: () => socket.terminate(),
  };
}

/** After the I/O that is ready now, so that the calls it leads to can share a request. */
export function defer(run: () => void): void {
  setImmediate(run);
}
