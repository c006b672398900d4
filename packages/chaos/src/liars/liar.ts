// A liar is an honest node whose messages pass through overrides, on their way in and out.
import {
  type ClientLink,
  type HostPorts,
  type Identity,
  type Ports,
  ReplicaNode,
  type ReplicaOptions,
  type RunningReplica,
  startReplica,
} from '@strongkv/replica';
import type { ClientMessage, FetchRequest, FetchResponse, PeerMessage, ReplicaMessage } from '@strongkv/wire';

export interface LiarContext {
  readonly identity: Identity;
  /** The real ones. What is sent here bypasses the overrides. */
  readonly ports: HostPorts;
  readonly peers: readonly number[];
  /** Aborts when the replica has stopped. */
  readonly signal: AbortSignal;
}

/** Each that is left out does the honest thing. Those that give a message may change it, or drop it with undefined. */
export interface Overrides {
  toPeer?(peer: number, message: PeerMessage): PeerMessage | undefined;
  fromPeer?(message: PeerMessage): PeerMessage;
  toClient?(message: ReplicaMessage): ReplicaMessage | undefined;
  /** `link` bypasses the overrides. */
  fromClient?(message: ClientMessage, link: ClientLink): ClientMessage | undefined;
  toFetcher?(response: FetchResponse, request: FetchRequest): FetchResponse | undefined;
  /** Called every `BEAT_MS`. */
  onBeat?(node: ReplicaNode): void;
}

export type Behaviour = (context: LiarContext) => Overrides;

const BEAT_MS = 20;

export async function startLiar(behaviour: Behaviour, options: ReplicaOptions): Promise<RunningReplica> {
  const ended = new AbortController();
  let begin = (): void => {};
  const replica = await startReplica({
    ...options,
    createNode(identity, ports) {
      const peers = [...identity.cluster.members.keys()].filter((index) => index !== identity.self);
      const overrides = behaviour({ identity, ports, peers, signal: ended.signal });
      const node = new LyingNode(identity, lyingPorts(ports, peers, overrides), overrides);
      begin = () => {
        const timer = setInterval(() => ports.defer(() => overrides.onBeat?.(node)), BEAT_MS);
        ended.signal.addEventListener('abort', () => clearInterval(timer));
      };
      return node;
    },
  });
  begin();
  void replica.stopped.then(() => ended.abort());
  return replica;
}

function lyingPorts(ports: HostPorts, peers: readonly number[], { toPeer }: Overrides): Ports {
  if (!toPeer) return ports;
  const send = (peer: number, honest: PeerMessage): void => {
    const message = toPeer(peer, honest);
    if (message) ports.send(peer, message);
  };
  const broadcast = (message: PeerMessage): void => {
    for (const peer of peers) send(peer, message);
  };
  return {
    send,
    broadcast,
    disk: ports.disk,
    now: () => ports.now(),
    wakeAt: (atMs) => ports.wakeAt(atMs),
    defer: (run) => ports.defer(run),
    fetch: (peer, request) => ports.fetch(peer, request),
    dropPeer: (peer, reason) => ports.dropPeer(peer, reason),
    report: (report) => ports.report(report),
    halt: (cause) => ports.halt(cause),
  };
}

class LyingNode extends ReplicaNode {
  private readonly wrappedLinks = new WeakMap<ClientLink, ClientLink>();

  constructor(
    identity: Identity,
    ports: Ports,
    private readonly overrides: Overrides,
  ) {
    super(identity, ports);
  }

  override onPeerMessage(from: number, message: PeerMessage): void {
    super.onPeerMessage(from, this.overrides.fromPeer?.(message) ?? message);
  }

  override onFetchRequest(from: number, request: FetchRequest, respond: (response: FetchResponse) => void): void {
    super.onFetchRequest(from, request, (honest) => {
      const response = this.overrides.toFetcher ? this.overrides.toFetcher(honest, request) : honest;
      if (response) respond(response);
    });
  }

  override onClientLink(link: ClientLink, up: boolean): void {
    super.onClientLink(this.wrapLink(link), up);
  }

  override onClientMessage(link: ClientLink, sent: ClientMessage): void {
    const message = this.overrides.fromClient ? this.overrides.fromClient(sent, link) : sent;
    if (message) super.onClientMessage(this.wrapLink(link), message);
  }

  private wrapLink(link: ClientLink): ClientLink {
    const send = (honest: ReplicaMessage): void => {
      const message = this.overrides.toClient ? this.overrides.toClient(honest) : honest;
      if (message) link.send(message);
    };
    const wrapped = this.wrappedLinks.get(link) ?? { ...link, send };
    this.wrappedLinks.set(link, wrapped);
    return wrapped;
  }
}
