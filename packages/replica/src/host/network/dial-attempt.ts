// One try at a link, in two steps. A replica drops a peer's link when that peer proves its key on another, so several
// attempts may wait for a challenge, but only one may answer it.
import type { Duplex } from 'node:stream';
import {
  bindingOf,
  type Channel,
  channelUrl,
  DialerHandshake,
  handshakeLimitMs,
  LIMITS,
  type Member,
  parseAddress,
  type SilenceLimit,
  tlsDialOptions,
} from '@strongkv/wire';
import { WebSocket } from 'ws';
import type { Identity } from '../../consensus/context.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { handshakeSide } from '../runtime.js';
import { BoundedSocket } from './bounded-socket.js';

const LINK_LIMITS = { frameBytes: LIMITS.replicaFrameBytes, backlogBytes: REPLICA_LIMITS.peerBacklogBytes };

export class DialAttempt {
  readonly challenged: Promise<{ link: BoundedSocket; stream: Duplex; challenge: Uint8Array }>;
  readonly abort = (): void => this.socket.terminate();
  private readonly socket: WebSocket;
  private readonly timer: NodeJS.Timeout;

  constructor(
    { cluster, self }: Identity,
    private readonly peer: Member,
    private readonly channel: Channel,
    private readonly signal: AbortSignal,
  ) {
    if (parseAddress(peer.address) === undefined) throw new Error('its address cannot be dialled');
    const url = channelUrl(peer.address, channel, { tls: cluster.tls, from: cluster.allReplicas[self]?.id });
    this.socket = new WebSocket(url, {
      ...tlsDialOptions(),
      maxPayload: LIMITS.replicaFrameBytes,
      perMessageDeflate: false,
    });
    this.timer = setTimeout(this.abort, handshakeLimitMs(cluster));
    signal.addEventListener('abort', this.abort);
    this.socket.once('close', () => this.release());
    this.challenged = this.open();
  }

  get hasEnded(): boolean {
    return this.socket.readyState === WebSocket.CLOSED;
  }

  /** Answers the challenge, and checks the other end's key. */
  async finish(identity: Identity, silence: SilenceLimit): Promise<BoundedSocket> {
    try {
      const { link, stream, challenge } = await this.challenged;
      const handshake = new DialerHandshake(handshakeSide(identity), this.peer.publicKey, this.channel);
      link.limitSilence(silence);
      link.send(handshake.answer(challenge, bindingOf(stream)));
      handshake.finish(await link.next());
      // Now its round trip is known.
      link.limitSilence(silence);
      return link;
    } catch (error) {
      this.abort();
      throw error;
    } finally {
      this.release();
    }
  }

  private async open(): DialAttempt['challenged'] {
    const { socket } = this;
    const [link, stream] = await new Promise<[BoundedSocket, Duplex]>((resolve, reject) => {
      socket.on('error', reject);
      socket.once('upgrade', (response) =>
        socket.once('open', () => resolve([new BoundedSocket(socket, response.socket, LINK_LIMITS), response.socket])),
      );
    });
    return { link, stream, challenge: await link.next() };
  }

  private release(): void {
    clearTimeout(this.timer);
    this.signal.removeEventListener('abort', this.abort);
  }
}
