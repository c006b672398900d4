// The requests that wait for a block, and the order in which they get one.
import { equalBytes, isSignedByClient, type OpenedRequest, toByteString, type Verify } from '@strongkv/wire';
import type { ConsensusMempool, LastBlock } from '../../consensus/events.js';
import { REPLICA_LIMITS } from '../../limits.js';
import { BacklogLimiter } from './backlog-limiter.js';
import { BlockBuilder } from './block-builder.js';
import { FairQueue } from './fair-queue.js';
import { InclusionList } from './inclusion-list.js';
import { costOf, type ExecutedRequest, flowOf, HEAVY_WORK, headStartOf, workCostOf } from './request-cost.js';

/** In blocks. A block that left a request out for lack of room has used at least this much. */
const BUSY_BLOCK_COST = 1 / 4;
/** In place of a replica number, for our own inclusion list once we have handed it over. */
const OWN = -1;

interface MempoolEntry {
  readonly request: OpenedRequest;
  readonly flow: string;
  /** Whether it counts against its client's allowance. If not, it stays only while an inclusion list holds it. */
  isFromClient: boolean;
}

/** Every request in it has a checked signature. */
export class Mempool implements ConsensusMempool {
  inclusionList = new InclusionList([]);
  lastBlock: LastBlock = { wasBusy: false, wentToInclusionList: false };
  private readonly entries = new Map<string, MempoolEntry>();
  private readonly queue = new FairQueue<OpenedRequest>(1);
  private readonly limiter = new BacklogLimiter(REPLICA_LIMITS.mempool);
  /** By peer, in the order of their turns. None is empty. */
  private readonly handovers = new Map<number, InclusionList[]>();
  /** The peer whose handovers go first in the next block. */
  private priorityPeer: number | undefined;
  /** The flows that took much of the last block's work. */
  private heavyFlows = new Set<string>();
  /** The priority peer has let one block go first already. */
  private isTurnPutOff = false;
  /** Ids with their signatures. A proposal often outruns the client's own copy of a request. */
  private readonly checkedSignatures = new Set<string>();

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
    if (!this.limiter.take(request)) return waiting !== undefined;
    (waiting ?? this.enter(request)).isFromClient = true;
    return true;
  }

  /** Each peer has room of its own, so a full mempool refuses no honest peer's inclusion list. Its oldest gives way. */
  addHandedOver(requests: readonly OpenedRequest[], peer: number): void {
    if (requests.length === 0) return;
    const list = new InclusionList(requests.map((request) => this.find(request.id) ?? this.enter(request).request));
    const lists = [...(this.handovers.get(peer) ?? []), list];
    const dropped = lists.splice(0, lists.length - REPLICA_LIMITS.handoversPerPeer);
    this.handovers.set(peer, lists);
    for (const each of dropped) this.release(each.requests);
  }

  /** `served` are the requests that a block dealt with. Gives those that their clients have not sent to us. */
  onExecuted(served: readonly ExecutedRequest[]): Set<OpenedRequest> {
    const unsent = new Set<OpenedRequest>();
    const workByFlow = new Map<string, number>();
    let cost = 0;
    let listedWork = 0;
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
      if (this.inclusionList.has(flow, entry.request)) {
        listedWork += work;
        this.inclusionList.hasLostOneToExpiry ||= response.type === 'refusal' && response.reason === 'EXPIRED';
      }
      servedHandover ||= this.isHandedOver(entry);
      this.remove(entry, work);
    }
    const wasBusy = servedHandover || cost >= BUSY_BLOCK_COST || this.heavyFlows.size > 0;
    this.lastBlock = { wasBusy, wentToInclusionList: listedWork >= HEAVY_WORK };
    const wentToOthers =
      this.isOthersTurn && unsent.size === 0 && ![...this.heavyFlows].some((flow) => workByFlow.has(flow));
    this.heavyFlows = new Set([...workByFlow].flatMap(([flow, work]) => (work >= HEAVY_WORK ? flow : [])));
    this.isTurnPutOff = wentToOthers && this.priorityPeer !== undefined;
    if (!this.isTurnPutOff) this.passTurn();
    return unsent;
  }

  /** Keeps those that are on some replica's inclusion list. */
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
    for (const { flows } of this.handovers.get(this.priorityPeer ?? Number.NaN) ?? []) block.fillFrom(flows);
    block.fillFrom(this.queue.flows, isFromClient);
    for (const lists of this.handovers.values()) for (const { flows } of lists) block.fillFrom(flows);
    return block.fillFrom(this.inclusionList.flows).requests;
  }

  /**
   * Takes in turn from each client's flow and each peer's handovers, starting with the one that has waited longest.
   * Costs play no part here, since a lying sender can run up any key's by replaying its requests.
   */
  renewInclusionList(): void {
    if (this.size === 0 && !this.inclusionList.hasLostOneToExpiry) return;
    const sources = new Map<string, OpenedRequest[]>();
    for (const entry of this.entries.values()) {
      for (const source of entry.isFromClient ? [entry.flow] : this.peersOf(entry).map(String)) {
        if (!sources.get(source)?.push(entry.request)) sources.set(source, [entry.request]);
      }
    }
    // A flow's first request must be served whatever the rest cost, so it must not be a replay.
    const rankOf = ({ id }: OpenedRequest): number => (this.entries.get(id)?.isFromClient ? 0 : 1);
    this.inclusionList = new InclusionList(
      new BlockBuilder().fillFrom(sources).requests.sort((a, b) => rankOf(a) - rankOf(b)),
    );
  }

  handOverInclusionList(): void {
    // The sender starts to count each flow's work now, so we must too.
    this.inclusionList = new InclusionList(this.inclusionList.requests);
    if (!this.inclusionList.isEmpty) this.handovers.set(OWN, [this.inclusionList]);
  }

  recheckInclusionList(isHandedOver: boolean): void {
    this.recheck(this.inclusionList.requests, isHandedOver);
  }

  /** Drops those that match, if no sender would take them any more. */
  recheckWhere(matches: (request: OpenedRequest) => boolean): void {
    this.recheck([...this.entries.values()].map(({ request }) => request).filter(matches), false);
  }

  find(id: string): OpenedRequest | undefined {
    return this.entries.get(id)?.request;
  }

  isAuthentic(request: OpenedRequest): boolean {
    const known = this.find(request.id)?.signed.signature;
    if (known && equalBytes(known, request.signed.signature)) return true;
    const signed = request.id + toByteString(request.signed.signature);
    if (this.checkedSignatures.has(signed)) return true;
    if (!isSignedByClient(request, this.verify)) return false;
    if (this.checkedSignatures.size >= REPLICA_LIMITS.checkedSignatures) this.checkedSignatures.clear();
    this.checkedSignatures.add(signed);
    return true;
  }

  /** Answers leave when their whole block has run, so the others get one block without whoever filled the last. */
  private get isOthersTurn(): boolean {
    return this.heavyFlows.size > 0 && !this.isTurnPutOff;
  }

  private enter(request: OpenedRequest): MempoolEntry {
    const entry = { request, flow: flowOf(request), isFromClient: false };
    this.entries.set(request.id, entry);
    this.queue.add(entry.flow, request);
    return entry;
  }

  private remove({ request, flow, isFromClient }: MempoolEntry, work = 0): void {
    this.entries.delete(request.id);
    this.queue.delete(flow, request);
    if (isFromClient) this.limiter.giveBack(request);
    const released = this.inclusionList.settle(flow, request, work);
    for (const [peer, lists] of this.handovers) {
      for (const list of lists) released.push(...list.settle(flow, request, work));
      const open = lists.filter((list) => !list.isEmpty);
      if (open.length > 0) this.handovers.set(peer, open);
      else this.handovers.delete(peer);
    }
    this.release(released);
  }

  /** For requests that some inclusion list has let go of. */
  private release(requests: readonly OpenedRequest[]): void {
    for (const { id } of requests) {
      const entry = this.entries.get(id);
      if (entry && !entry.isFromClient && !this.isOwed(entry)) this.remove(entry);
    }
  }

  private recheck(requests: readonly OpenedRequest[], isHandedOver: boolean): void {
    for (const request of requests) {
      const entry = this.entries.get(request.id);
      if (entry && !this.mayBeProposed(request, isHandedOver)) this.remove(entry);
    }
  }

  private isOwed(entry: MempoolEntry): boolean {
    return this.inclusionList.has(entry.flow, entry.request) || this.isHandedOver(entry);
  }

  private peersOf({ flow, request }: MempoolEntry): number[] {
    return [...this.handovers].flatMap(([peer, lists]) => (lists.some((list) => list.has(flow, request)) ? peer : []));
  }

  private isHandedOver({ flow, request }: MempoolEntry): boolean {
    for (const lists of this.handovers.values()) if (lists.some((list) => list.has(flow, request))) return true;
    return false;
  }

  /** Every second block is a peer's, in turn. If all were, a flood that came by handover would starve the other keys. */
  private passTurn(): void {
    const [next] = this.priorityPeer === undefined ? this.handovers : [];
    this.priorityPeer = next?.[0];
    if (next === undefined) return;
    this.handovers.delete(next[0]);
    this.handovers.set(...next);
  }
}
