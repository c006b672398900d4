// A connection that speaks to a replica frame by frame, for what the SDK would never send.
import { once } from 'node:events';
import {
  AcceptorHandshake,
  type Channel,
  type Cluster,
  channelUrl,
  DialerHandshake,
  type HandshakeSide,
  invariant,
  type Member,
  parseAddress,
  randomBytes,
  type Signer,
  verifyEd25519,
} from '@strongkv/wire';
import { WebSocket, WebSocketServer } from 'ws';
import { defer } from './cleanup.js';

export class RawLink {
  readonly closed: Promise<void>;
  private readonly frames: Uint8Array[] = [];

  constructor(readonly socket: WebSocket) {
    socket.on('error', () => {});
    socket.on('message', (frame: Buffer) => this.frames.push(frame));
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    defer(() => socket.terminate());
  }

  send(frame: Uint8Array | string): void {
    this.socket.send(frame);
  }

  async next(): Promise<Uint8Array> {
    if (this.frames.length === 0) await Promise.race([this.closed, once(this.socket, 'message')]);
    const frame = this.frames.shift();
    if (frame === undefined) throw new Error('the link closed');
    return frame;
  }

  /** Waits until the other end closes the link, and gives the frames that were not taken. */
  async rest(): Promise<Uint8Array[]> {
    await this.closed;
    return this.frames;
  }
}

export function sideOf(cluster: Cluster, signer: Signer): HandshakeSide {
  return { clusterId: cluster.id, signer, verify: verifyEd25519, nonce: randomBytes(32) };
}

export function openLink(member: Member, channel: Channel): RawLink {
  return new RawLink(new WebSocket(channelUrl(member.address, channel), { perMessageDeflate: false }));
}

/** Gives a link whose handshake is done. */
export async function provedLink(
  side: HandshakeSide,
  member: Member,
  channel: Channel,
  session?: Uint8Array,
): Promise<RawLink> {
  const link = openLink(member, channel);
  const handshake = new DialerHandshake(side, member.publicKey, channel, session);
  link.send(handshake.answer(await link.next()));
  handshake.finish(await link.next());
  return link;
}

/** Listens in the place of a member that is not running, because replicas dial their peers for what they receive. */
export class StandIn {
  private readonly server: WebSocketServer;

  constructor(
    private readonly cluster: Cluster,
    private readonly signer: Signer,
    member: Member,
  ) {
    const address = parseAddress(member.address);
    invariant(address, 'a member has an address');
    this.server = new WebSocketServer(address);
    this.server.on('connection', (socket, { url }) => {
      socket.on('error', () => {});
      // A client would wait for an answer from it, each time that it asks for the replicas' status.
      if (url === '/client') socket.terminate();
    });
    defer(() => {
      for (const socket of this.server.clients) socket.terminate();
      return new Promise((resolve) => this.server.close(resolve));
    });
  }

  /** The next link that this member dials on this channel, before any handshake. */
  dialledBy(from: Member, channel: Channel): Promise<RawLink> {
    const { pathname, search } = new URL(channelUrl(from.address, channel, { from: from.id }));
    return new Promise((resolve) => {
      const onConnection = (socket: WebSocket, { url }: { url?: string }): void => {
        if (url !== pathname + search) return;
        this.server.off('connection', onConnection);
        resolve(new RawLink(socket));
      };
      this.server.on('connection', onConnection);
    });
  }

  async provedTo(from: Member, channel: Channel): Promise<RawLink> {
    const link = await this.dialledBy(from, channel);
    const handshake = new AcceptorHandshake(sideOf(this.cluster, this.signer));
    link.send(handshake.open());
    link.send(handshake.welcome(handshake.check(await link.next()), Date.now()));
    return link;
  }
}
