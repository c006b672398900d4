// A TCP proxy in front of each replica, so that links can be cut and slowed without root.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { ProxyPipe } from './proxy-pipe.js';

export const LOOPBACK = '127.0.0.1';

/** A replica's index, or all clients. */
export type Endpoint = number | 'clients';

/** "Stall" holds bytes back until it is lifted. "Reset" closes connections, and refuses new ones. */
export type Effect = 'stall' | 'reset' | { readonly delayMs: number };

/** Applies to what each of `from` sends to each of `to`. */
export interface Impairment {
  readonly from: readonly Endpoint[];
  readonly to: readonly Endpoint[];
  readonly effect: Effect;
}

interface Flow {
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly pipe: ProxyPipe;
}

/** More than the first line of any request of ours. */
const MAX_REQUEST_LINE_BYTES = 1024;

export async function listenOnFreePort(server: Server): Promise<number> {
  await once(server.listen(0, LOOPBACK), 'listening');
  return (server.address() as AddressInfo).port;
}

export class ProxyNetwork {
  /** What the cluster file must give for the replicas. */
  readonly addresses: string[] = [];
  /** Where each running replica really listens. */
  readonly ports = new Map<number, number>();
  private readonly servers: Server[] = [];
  private readonly sockets = new Set<Socket>();
  private readonly flows = new Set<Flow>();
  private readonly traffic = new Map<string, number>();
  private readonly impairments = new Set<Impairment>();

  async addReplica(): Promise<void> {
    const replica = this.servers.length;
    const server = createServer({ noDelay: true }, (socket) => this.accept(replica, socket));
    this.servers.push(server);
    this.addresses[replica] = `${LOOPBACK}:${await listenOnFreePort(server)}`;
  }

  /** Gives a function that lifts the impairment. */
  impair(impairment: Impairment): () => void {
    const applyAll = (): void => {
      for (const flow of this.flows) this.apply(flow);
    };
    this.impairments.add(impairment);
    applyAll();
    return () => {
      this.impairments.delete(impairment);
      applyAll();
    };
  }

  bytesBetween(from: number, to: Endpoint): number {
    return this.traffic.get(`${from} ${to}`) ?? 0;
  }

  async close(): Promise<void> {
    const closed = this.servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const socket of this.sockets) socket.destroy();
    await Promise.all(closed);
  }

  private track(socket: Socket): Socket {
    this.sockets.add(socket);
    // Connections break all the time here, and the close that follows an error is all that matters.
    return socket.on('error', () => {}).once('close', () => this.sockets.delete(socket));
  }

  /** The first line of the upgrade request says who is dialling. */
  private accept(replica: number, dialer: Socket): void {
    let head = Buffer.alloc(0);
    const read = (chunk: Buffer): void => {
      head = Buffer.concat([head, chunk]);
      const lineEnd = head.indexOf('\n');
      if (lineEnd < 0 && head.length < MAX_REQUEST_LINE_BYTES) return;
      dialer.off('data', read).pause().unshift(head);
      const peer = /[?&]from=replica-(\d+)/.exec(head.toString('latin1', 0, lineEnd))?.[1];
      this.join(replica, peer === undefined ? 'clients' : Number(peer), dialer);
    };
    this.track(dialer).on('data', read);
  }

  private join(replica: number, origin: Endpoint, dialer: Socket): void {
    const port = this.ports.get(replica);
    if (port === undefined) return void dialer.destroy();
    const acceptor = this.track(connect({ host: LOOPBACK, port, noDelay: true }));
    const [down, up] = [new ProxyPipe(acceptor, dialer), new ProxyPipe(dialer, acceptor)];
    acceptor.on('data', ({ length }: Buffer) => {
      this.traffic.set(`${replica} ${origin}`, this.bytesBetween(replica, origin) + length);
    });
    // A replica dials for what it wants to receive. The way back carries only pings and requests, and is left alone,
    // or a cut in one direction would end the links of both.
    const flows: Flow[] = [{ from: replica, to: origin, pipe: down }];
    if (origin === 'clients') flows.push({ from: origin, to: replica, pipe: up });
    for (const flow of flows) {
      this.flows.add(flow);
      dialer.once('close', () => this.flows.delete(flow));
      this.apply(flow);
    }
  }

  private apply({ from, to, pipe }: Flow): void {
    const effects = [...this.impairments]
      .filter((impairment) => impairment.from.includes(from) && impairment.to.includes(to))
      .map(({ effect }) => effect);
    const delays = effects.map((effect) => (typeof effect === 'string' ? 0 : effect.delayMs));
    if (effects.includes('reset')) pipe.destroy();
    else pipe.set(effects.includes('stall'), Math.max(0, ...delays));
  }
}
