import { type FetchRequest, ProtocolViolation } from '@strongkv/wire';
import type { Ports } from '../ports.js';

/** A peer has one request of ours open at most, be it for the log or for a snapshot. */
export class PendingFetches {
  private readonly asked = new Map<number, FetchRequest>();

  constructor(private readonly ports: Ports) {}

  /** Returns false if the peer is busy, or there is no link to it. */
  ask(peer: number, request: FetchRequest): boolean {
    if (this.asked.has(peer) || !this.ports.fetch(peer, request)) return false;
    this.asked.set(peer, request);
    return true;
  }

  /** Gives the request that a response is for. */
  settle(peer: number): FetchRequest {
    const request = this.asked.get(peer);
    if (request === undefined) throw new ProtocolViolation('a fetch response that nobody asked for');
    this.asked.delete(peer);
    return request;
  }

  /** Returns whether a request was lost with the link. */
  onLost(peer: number): boolean {
    return this.asked.delete(peer);
  }
}
