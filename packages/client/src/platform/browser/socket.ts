// A browser's part of a link and of the event loop.
import { LIMITS, messageOf } from '@strongkv/wire';
import type * as node from '../node/socket.js';

/** Browsers keep the cause from scripts, so that a page cannot scan a network. */
const UNREACHABLE = 'it cannot be reached, so check that it is running';
const UNTRUSTED = `${UNREACHABLE}, with a certificate that this browser trusts`;
const NO_SOCKET: node.Socket = { unsentBytes: 0, send() {}, destroy() {} };

export const SEES_ONLY_FRAMES: boolean = true;

export const DIALS_IN_TURN: boolean = true;

export const openSocket: typeof node.openSocket = (url, events) => {
  let socket: WebSocket;
  try {
    socket = new WebSocket(url);
  } catch (error) {
    // As when a page on HTTPS dials a cluster without TLS.
    defer(() => events.onEnd(`the browser refuses to dial it: ${messageOf(error)}`));
    return NO_SOCKET;
  }
  socket.binaryType = 'arraybuffer';
  socket.addEventListener('message', ({ data }) => {
    if (typeof data === 'string') return events.onEnd('it sent text, so it is not a strongkv replica');
    events.onTraffic(data.byteLength);
    if (data.byteLength > LIMITS.replicaFrameBytes) events.onEnd('it sent a frame that is over the limit');
    else events.onFrame(new Uint8Array(data));
  });
  socket.addEventListener('error', () => events.onEnd(url.startsWith('wss:') ? UNTRUSTED : UNREACHABLE));
  socket.addEventListener('close', () => events.onEnd('it closed the connection'));
  return {
    get unsentBytes() {
      return socket.bufferedAmount;
    },
    send: (frame) => socket.send(frame),
    destroy: () => socket.close(),
  };
};

/** Not a timer, which a tab in the background makes wait for a second or more. */
export function defer(run: () => void): void {
  const { port1, port2 } = new MessageChannel();
  port1.addEventListener('message', () => {
    port1.close();
    run();
  });
  port1.start();
  port2.postMessage(undefined);
}
