// The requests that wait for a block.
import { equalBytes, isSignedByClient, type OpenedRequest, toByteString, type Verify } from '#wire';
import type { Workload } from '../consensus/contract.js';
import { BLOCK_LOAD, REPLICA_LIMITS } from '../limits.js';
import { Allowance, Meter } from './allowance.js';

interface Entry {
  readonly request: OpenedRequest;
  /** Whether it counts against its client's allowance. If not, only a peer brought it. */
  readonly fromClient: boolean;
  handedOverBy: Meter | undefined;
  isMarked: boolean;
}

/** Every request in it has a checked signature. */
export class Pool implements Workload {
  blocksFullOfMarked = 0;
  handedOverServed = 0;
  /** In order of arrival. */
  private readonly entries = new Map<string, Entry>();
  private readonly handedOver = new Set<Entry>();
  /** Ids with their signatures. A proposal often outruns the client's own copy of a request. */
  private readonly lastChecked = new Set<string>();
  private readonly peers = new Map<number, Meter>();
  private readonly clients = new Allowance({
    all: REPLICA_LIMITS.pool,
    key: REPLICA_LIMITS.poolPerKey,
    session: REPLICA_LIMITS.poolPerSession,
  });

  constructor(
    private readonly verify: Verify,
    private readonly mayBeProposed: (request: OpenedRequest) => boolean,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  /** Returns false if there is no room. */
  add(request: OpenedRequest): boolean {
    if (this.isWaiting(request)) return true;
    if (!this.clients.take(request)) return false;
    this.entries.set(request.id, { request, fromClient: true, handedOverBy: undefined, isMarked: false });
    return true;
  }

  /** Each peer has room of its own, so a full pool refuses no honest peer's marked set. */
  addHandedOver(request: OpenedRequest, peer: number): void {
    const meter = this.peers.get(peer) ?? new Meter(REPLICA_LIMITS.handedOverPerPeer);
    const entry = this.entries.get(request.id) ?? {
      request,
      fromClient: false,
      handedOverBy: undefined,
      isMarked: false,
    };
    if (entry.handedOverBy || !meter.fits(request)) return;
    meter.count(request, 1);
    entry.handedOverBy = meter;
    this.peers.set(peer, meter);
    this.entries.set(request.id, entry);
    this.handedOver.add(entry);
  }

  /** Returns whether its client had sent it to us. */
  remove(request: OpenedRequest): boolean {
    const { id } = request;
    const entry = this.entries.get(id);
    if (entry === undefined) return false;
    this.entries.delete(id);
    if (this.handedOver.delete(entry)) this.handedOverServed++;
    entry.handedOverBy?.count(entry.request, -1);
    if (entry.fromClient) this.clients.giveBack(entry.request);
    return entry.fromClient;
  }

  /** `served` used up a block. They have not been removed yet. */
  noteFullBlock(served: readonly OpenedRequest[]): void {
    const isMarked = (request: OpenedRequest): boolean => this.entries.get(request.id)?.isMarked === true;
    const distinct = new Set(served.map(({ id }) => id));
    if (served.length > 0 && distinct.size === served.length && served.every(isMarked)) this.blocksFullOfMarked++;
  }

  /** Spares those for which some replica's timeout runs. */
  dropExpired(timeMs: number): void {
    for (const { request, isMarked, handedOverBy } of this.entries.values()) {
      if (request.expiresAtMs < timeMs && !isMarked && !handedOverBy) this.remove(request);
    }
  }

  nextBlock(): OpenedRequest[] {
    return blockOf(this.handedOver, this.entries.values()).map(({ request }) => request);
  }

  markOldest(): OpenedRequest[] {
    const oldest = blockOf(this.entries.values());
    for (const entry of oldest) entry.isMarked = true;
    return oldest.map(({ request }) => request);
  }

  isWaiting(request: OpenedRequest): boolean {
    return this.entries.has(request.id);
  }

  find(id: string): OpenedRequest | undefined {
    return this.entries.get(id)?.request;
  }

  review(requests: readonly OpenedRequest[]): void {
    for (const request of requests) if (this.isWaiting(request) && !this.mayBeProposed(request)) this.remove(request);
  }

  /** Reviews all that match. */
  reviewWhere(matches: (request: OpenedRequest) => boolean): void {
    this.review([...this.entries.values()].map(({ request }) => request).filter(matches));
  }

  isAuthentic(request: OpenedRequest): boolean {
    const known = this.find(request.id)?.signed.signature;
    if (known && equalBytes(known, request.signed.signature)) return true;
    const signed = request.id + toByteString(request.signed.signature);
    if (this.lastChecked.has(signed)) return true;
    if (!isSignedByClient(request, this.verify)) return false;
    if (this.lastChecked.size >= REPLICA_LIMITS.checkedSignatures) this.lastChecked.clear();
    this.lastChecked.add(signed);
    return true;
  }
}

/** Stops at the first that does not fit, or small requests could pass a large one for ever. */
function blockOf(...queues: Iterable<Entry>[]): Entry[] {
  const meter = new Meter(BLOCK_LOAD);
  const taken = new Set<Entry>();
  for (const queue of queues) {
    for (const entry of queue) {
      if (taken.has(entry)) continue;
      if (!meter.fits(entry.request)) return [...taken];
      meter.count(entry.request, 1);
      taken.add(entry);
    }
  }
  return [...taken];
}
