// The requests that wait for a block, and the order in which they get one.
import { equalBytes, isSignedByClient, type OpenedRequest, toByteString, type Verify } from '@strongkv/wire';
import type { LastBlock, Workload } from '../../consensus/events.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { BacklogLimiter } from './backlog-limiter.js';
import { BlockBuilder } from './block-builder.js';
import { FairQueue } from './fair-queue.js';
import { InclusionList } from './inclusion-list.js';
import { costOf, flowOf, HEAVY_WORK, headStartOf, type Served, workCostOf } from './request-cost.js';

/** In blocks. A block that left a request out for lack of room has used at least this much. */
const BUSY_BLOCK_COST = 1 / 4;
/** In place of a replica number, for our own marked set once we have handed it over. */
const OWN = -1;

interface Entry {
  readonly request: OpenedRequest;
  readonly flow: string;
  /** Whether it counts against its client's allowance. If not, it stays only while a marked set holds it. */
  isFromClient: boolean;
}

/** Every request in it has a checked signature. */
export class Mempool implements Workload {
  marked = new InclusionList([]);
  lastBlock: LastBlock = { wasBusy: false, wentToMarked: false };
  private readonly entries = new Map<string, Entry>();
  private readonly queue = new FairQueue<OpenedRequest>(1);
  private readonly clients = new BacklogLimiter(REPLICA_LIMITS.pool);
  /** By peer, in the order of their turns. None is empty. */
  private readonly handovers = new Map<number, InclusionList[]>();
  /** The peer whose handovers go first in the next block. */
  private favoured: number | undefined;
  /** The flows that took much of the last block's work. */
  private heavyFlows = new Set<string>();
  /** The favoured peer has let one block go first already. */
  private isTurnPutOff = false;
  /** Ids with their signatures. A proposal often outruns the client's own copy of a request. */
  private readonly lastChecked = new Set<string>();

  constructor(
    private readonly verify: Verify,
    private readonly mayBeProposed: (request: OpenedRequest, isHandedOver: boolean) => boolean,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  /** Returns false if there is no room. */
  add(request: OpenedRequest): boolean {
    const waiting = this.entries.get(request.id);
    if (waiting?.isFromClient) return true;
    if (!this.clients.take(request)) return waiting !== undefined;
    (waiting ?? this.enter(request)).isFromClient = true;
    return true;
  }

  /** Each peer has room of its own, so a full pool refuses no honest peer's marked set. Its oldest gives way. */
  addHandedOver(requests: readonly OpenedRequest[], peer: number): void {
    if (requests.length === 0) return;
    const set = new InclusionList(requests.map((request) => this.find(request.id) ?? this.enter(request).request));
    const sets = [...(this.handovers.get(peer) ?? []), set];
    const dropped = sets.splice(0, sets.length - REPLICA_LIMITS.handoversPerPeer);
    this.handovers.set(peer, sets);
    for (const each of dropped) this.release(each.requests);
  }

  /** `served` are the requests that a block dealt with. Gives those that their clients have not sent to us. */
  onExecuted(served: readonly Served[]): Set<OpenedRequest> {
    const unsent = new Set<OpenedRequest>();
    const workByFlow = new Map<string, number>();
    let cost = 0;
    let markedWork = 0;
    let servedHandover = false;
    for (const each of served) {
      const { request, response } = each;
      const entry = this.entries.get(request.id);
      const [flow, ownCost, work] = [entry?.flow ?? flowOf(request), costOf(each), workCostOf(each)];
      this.queue.charge(flow, ownCost);
      workByFlow.set(flow, (workByFlow.get(flow) ?? 0) + work);
      if (response.type === 'answer') cost += ownCost;
      if (!entry?.isFromClient) unsent.add(request);
      if (entry === undefined) continue;
      if (this.marked.has(flow, entry.request)) {
        markedWork += work;
        this.marked.hasLostOneToExpiry ||= response.type === 'refusal' && response.reason === 'EXPIRED';
      }
      servedHandover ||= this.isHandedOver(entry);
      this.remove(entry, work);
    }
    const wasBusy = servedHandover || cost >= BUSY_BLOCK_COST || this.heavyFlows.size > 0;
    this.lastBlock = { wasBusy, wentToMarked: markedWork >= HEAVY_WORK };
    const wentToOthers =
      this.isOthersTurn && unsent.size === 0 && ![...this.heavyFlows].some((flow) => workByFlow.has(flow));
    this.heavyFlows = new Set([...workByFlow].flatMap(([flow, work]) => (work >= HEAVY_WORK ? flow : [])));
    this.isTurnPutOff = wentToOthers && this.favoured !== undefined;
    if (!this.isTurnPutOff) this.passTurn();
    return unsent;
  }

  /** Spares those for which some replica's timeout runs. */
  dropExpired(timeMs: number): void {
    for (const entry of this.entries.values()) {
      if (entry.request.expiresAtMs < timeMs && !this.isOwed(entry)) this.remove(entry);
    }
  }

  /** What only a peer brought has no claim on its key's share: a liar may be replaying that key's old reads. */
  nextBlock(): OpenedRequest[] {
    if (this.size === 0) return [];
    const block = new BlockBuilder((flow, first) => this.queue.usedBy(flow) - headStartOf(flow, first));
    const isFromClient = ({ id }: OpenedRequest): boolean => this.entries.get(id)?.isFromClient === true;
    if (this.isOthersTurn) {
      block.fillFrom(
        [...this.queue.flows].filter(([flow]) => !this.heavyFlows.has(flow)),
        isFromClient,
      );
      if (!block.isEmpty) return block.requests;
    }
    for (const { flows } of this.handovers.get(this.favoured ?? Number.NaN) ?? []) block.fillFrom(flows);
    block.fillFrom(this.queue.flows, isFromClient);
    for (const sets of this.handovers.values()) for (const { flows } of sets) block.fillFrom(flows);
    return block.fillFrom(this.marked.flows).requests;
  }

  /**
   * Takes in turn from each client's flow and each peer's handovers, starting with the one that has waited longest.
   * Costs play no part here, since a lying sender can run up any key's by replaying its requests.
   */
  mark(): void {
    if (this.size === 0 && !this.marked.hasLostOneToExpiry) return;
    const sources = new Map<string, OpenedRequest[]>();
    for (const entry of this.entries.values()) {
      for (const source of entry.isFromClient ? [entry.flow] : this.peersOf(entry).map(String)) {
        if (!sources.get(source)?.push(entry.request)) sources.set(source, [entry.request]);
      }
    }
    // A flow's first is owed whatever the rest cost, and that must not be a replay.
    const rankOf = ({ id }: OpenedRequest): number => (this.entries.get(id)?.isFromClient ? 0 : 1);
    this.marked = new InclusionList(
      new BlockBuilder().fillFrom(sources).requests.sort((a, b) => rankOf(a) - rankOf(b)),
    );
  }

  handOverMarked(): void {
    // The sender's account starts now, so ours must too.
    this.marked = new InclusionList(this.marked.requests);
    if (!this.marked.isEmpty) this.handovers.set(OWN, [this.marked]);
  }

  reviewMarked(isHandedOver: boolean): void {
    this.review(this.marked.requests, isHandedOver);
  }

  /** Drops those that match, if no sender would take them any more. */
  reviewWhere(matches: (request: OpenedRequest) => boolean): void {
    this.review([...this.entries.values()].map(({ request }) => request).filter(matches), false);
  }

  find(id: string): OpenedRequest | undefined {
    return this.entries.get(id)?.request;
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

  /** Answers leave when their whole block has run, so the others get one block without whoever filled the last. */
  private get isOthersTurn(): boolean {
    return this.heavyFlows.size > 0 && !this.isTurnPutOff;
  }

  private enter(request: OpenedRequest): Entry {
    const entry = { request, flow: flowOf(request), isFromClient: false };
    this.entries.set(request.id, entry);
    this.queue.add(entry.flow, request);
    return entry;
  }

  private remove({ request, flow, isFromClient }: Entry, work = 0): void {
    this.entries.delete(request.id);
    this.queue.delete(flow, request);
    if (isFromClient) this.clients.giveBack(request);
    const released = this.marked.settle(flow, request, work);
    for (const [peer, sets] of this.handovers) {
      for (const set of sets) released.push(...set.settle(flow, request, work));
      const open = sets.filter((set) => !set.isEmpty);
      if (open.length > 0) this.handovers.set(peer, open);
      else this.handovers.delete(peer);
    }
    this.release(released);
  }

  /** For requests that some marked set has let go of. */
  private release(requests: readonly OpenedRequest[]): void {
    for (const { id } of requests) {
      const entry = this.entries.get(id);
      if (entry && !entry.isFromClient && !this.isOwed(entry)) this.remove(entry);
    }
  }

  private review(requests: readonly OpenedRequest[], isHandedOver: boolean): void {
    for (const request of requests) {
      const entry = this.entries.get(request.id);
      if (entry && !this.mayBeProposed(request, isHandedOver)) this.remove(entry);
    }
  }

  private isOwed(entry: Entry): boolean {
    return this.marked.has(entry.flow, entry.request) || this.isHandedOver(entry);
  }

  private peersOf({ flow, request }: Entry): number[] {
    return [...this.handovers].flatMap(([peer, sets]) => (sets.some((set) => set.has(flow, request)) ? peer : []));
  }

  private isHandedOver({ flow, request }: Entry): boolean {
    for (const sets of this.handovers.values()) if (sets.some((set) => set.has(flow, request))) return true;
    return false;
  }

  /** Every second block is a peer's, in turn. If all were, a flood that came by handover would starve the other keys. */
  private passTurn(): void {
    const [next] = this.favoured === undefined ? this.handovers : [];
    this.favoured = next?.[0];
    if (next === undefined) return;
    this.handovers.delete(next[0]);
    this.handovers.set(...next);
  }
}
