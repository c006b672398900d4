// A liar is an honest node with tricks between it and the world.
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

export interface Stage {
  readonly identity: Identity;
  /** The real ones. What is sent here passes no trick. */
  readonly ports: HostPorts;
  readonly peers: readonly number[];
  /** Aborts when the replica has stopped. */
  readonly signal: AbortSignal;
}

/** Each that is left out does the honest thing. Those that give a message may change it, or drop it with undefined. */
export interface Tricks {
  toPeer?(peer: number, message: PeerMessage): PeerMessage | undefined;
  fromPeer?(message: PeerMessage): PeerMessage;
  toClient?(message: ReplicaMessage): ReplicaMessage | undefined;
  /** `link` passes no trick. */
  fromClient?(message: ClientMessage, link: ClientLink): ClientMessage | undefined;
  toFetcher?(response: FetchResponse, request: FetchRequest): FetchResponse | undefined;
  /** Called every `BEAT_MS`. */
  onBeat?(node: ReplicaNode): void;
}

export type Behaviour = (stage: Stage) => Tricks;

const BEAT_MS = 20;

export async function startLiar(behaviour: Behaviour, options: ReplicaOptions): Promise<RunningReplica> {
  const ended = new AbortController();
  let begin = (): void => {};
  const replica = await startReplica({
    ...options,
    createNode(identity, ports) {
      const peers = [...identity.cluster.members.keys()].filter((index) => index !== identity.self);
      const tricks = behaviour({ identity, ports, peers, signal: ended.signal });
      const node = new LyingNode(identity, lyingPorts(ports, peers, tricks), tricks);
      begin = () => {
        const timer = setInterval(() => ports.defer(() => tricks.onBeat?.(node)), BEAT_MS);
        ended.signal.addEventListener('abort', () => clearInterval(timer));
      };
      return node;
    },
  });
  begin();
  void replica.stopped.then(() => ended.abort());
  return replica;
}

function lyingPorts(ports: HostPorts, peers: readonly number[], { toPeer }: Tricks): Ports {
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
  private readonly disguises = new WeakMap<ClientLink, ClientLink>();

  constructor(
    identity: Identity,
    ports: Ports,
    private readonly tricks: Tricks,
  ) {
    super(identity, ports);
  }

  override onPeerMessage(from: number, message: PeerMessage): void {
    super.onPeerMessage(from, this.tricks.fromPeer?.(message) ?? message);
  }

  override onFetchRequest(from: number, request: FetchRequest, respond: (response: FetchResponse) => void): void {
    super.onFetchRequest(from, request, (honest) => {
      const response = this.tricks.toFetcher ? this.tricks.toFetcher(honest, request) : honest;
      if (response) respond(response);
    });
  }

  override onClientLink(link: ClientLink, up: boolean): void {
    super.onClientLink(this.disguise(link), up);
  }

  override onClientMessage(link: ClientLink, sent: ClientMessage): void {
    const message = this.tricks.fromClient ? this.tricks.fromClient(sent, link) : sent;
    if (message) super.onClientMessage(this.disguise(link), message);
  }

  private disguise(link: ClientLink): ClientLink {
    const send = (honest: ReplicaMessage): void => {
      const message = this.tricks.toClient ? this.tricks.toClient(honest) : honest;
      if (message) link.send(message);
    };
    const disguised = this.disguises.get(link) ?? { ...link, send };
    this.disguises.set(link, disguised);
    return disguised;
  }
}
