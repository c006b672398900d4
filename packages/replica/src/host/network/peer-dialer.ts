// Keeps one link to one peer open.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  bindingOf,
  type Channel,
  channelUrl,
  DialerHandshake,
  LIMITS,
  type Member,
  messageOf,
  OutdatedEpochError,
  parseAddress,
  tlsDialOptions,
} from '@strongkv/wire';
import { WebSocket } from 'ws';
import type { Identity } from '../../consensus/context.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { handshakeSide, type Runtime } from '../runtime.js';
import { BoundedSocket } from './bounded-socket.js';

const MIN_BACKOFF_MS = 20;
const MAX_BACKOFF_MS = 1000;

export interface DialerListener {
  onUp(link: BoundedSocket): void;
  /** A link has closed, or an attempt has failed. */
  onDown(reason: string): void;
}

/** Opens a link to a member and proves both keys. */
export async function dial(
  identity: Identity,
  peer: Member,
  channel: Channel,
  signal: AbortSignal,
): Promise<BoundedSocket> {
  if (parseAddress(peer.address) === undefined) throw new Error('its address cannot be dialled');
  const { tls, allReplicas: replicaNumbers } = identity.cluster;
  const url = channelUrl(peer.address, channel, { tls, from: replicaNumbers[identity.self]?.id });
  const socket = new WebSocket(url, {
    ...tlsDialOptions(),
    maxPayload: LIMITS.replicaFrameBytes,
    perMessageDeflate: false,
    finishRequest: (request) => void request.once('socket', (stream) => stream.once('connect', onConnected)).end(),
  });
  const abort = (): void => socket.terminate();
  let timer = setTimeout(abort, REPLICA_LIMITS.handshakeMs);
  // A machine that drops our packets must be tried again soon. One that answers may just be far away.
  function onConnected(): void {
    clearTimeout(timer);
    timer = setTimeout(abort, REPLICA_LIMITS.peerHandshakeMs);
  }
  signal.addEventListener('abort', abort);
  try {
    const limits = { frameBytes: LIMITS.replicaFrameBytes, backlogBytes: REPLICA_LIMITS.peerBacklogBytes };
    const [link, stream] = await new Promise<[BoundedSocket, Duplex]>((resolve, reject) => {
      socket.on('error', reject);
      socket.once('upgrade', (response) =>
        socket.once('open', () => resolve([new BoundedSocket(socket, response.socket, limits), response.socket])),
      );
    });
    const binding = bindingOf(stream);
    const handshake = new DialerHandshake(handshakeSide(identity), peer.publicKey, channel);
    link.send(handshake.answer(await link.next(), binding));
    handshake.finish(await link.next());
    return link;
  } catch (error) {
    abort();
    throw error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  }
}

export class PeerDialer {
  link: BoundedSocket | undefined;
  private readonly stopping = new AbortController();
  private hurrying = new AbortController();
  private readonly finished: Promise<void>;

  constructor(
    private readonly runtime: Runtime,
    private readonly replicaNumber: number,
    private readonly channel: Channel,
    private readonly listener: DialerListener,
  ) {
    this.finished = this.run();
  }

  /** The peer has just dialled us, so it is there. */
  hurry(): void {
    this.hurrying.abort();
  }

  stop(): Promise<void> {
    this.stopping.abort();
    this.hurry();
    this.link?.close('the replica is stopping');
    return this.finished;
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let backoffMs = MIN_BACKOFF_MS; !signal.aborted; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      const startMs = performance.now();
      const reason = await this.connectUntilClosed();
      if (signal.aborted) return;
      this.listener.onDown(reason);
      if (performance.now() - startMs > MAX_BACKOFF_MS) backoffMs = MIN_BACKOFF_MS;
      // The floor holds even in a hurry, or a liar could keep us busy with handshakes.
      await sleep(MIN_BACKOFF_MS);
      await sleep(backoffMs - MIN_BACKOFF_MS, undefined, { signal: this.hurrying.signal }).catch(() => {});
      this.hurrying = new AbortController();
    }
  }

  private async connectUntilClosed(): Promise<string> {
    const { runtime, replicaNumber } = this;
    try {
      // Looked up each time, since an address can change.
      const peer = runtime.identity.cluster.allReplicas[replicaNumber] as Member;
      this.link = await dial(runtime.identity, peer, this.channel, this.stopping.signal);
    } catch (error) {
      if (error instanceof OutdatedEpochError)
        runtime.guard(() => runtime.node.onTransitions(replicaNumber, error.transitions));
      return messageOf(error);
    }
    if (this.stopping.signal.aborted) this.link.close('the replica is stopping');
    else this.listener.onUp(this.link);
    const reason = await this.link.closed;
    this.link = undefined;
    return reason;
  }
}
