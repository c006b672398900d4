// What a request costs, and which flow pays. Costs are in blocks: 1 is all that a block has of some resource.
import { type Response, STATE_LIMITS } from '@strongkv/state';
import { isUrgent, type OpenedRequest, REQUEST_ENVELOPE_BYTES } from '@strongkv/wire';
import { BLOCK_CAPACITY } from '../../limits.js';

const URGENT = '!';
/** An urgent flow goes before every other, until it has cost this much more than they have. */
const HEAD_START = 1 / 4;

/** A request or flow that takes this much of a block's work keeps others waiting. */
export const HEAVY_WORK = 1 / 2;

/** A request that has been dealt with. */
export interface ExecutedRequest {
  readonly request: OpenedRequest;
  readonly response: Response;
  readonly work: number;
}

export const bytesOf = (request: OpenedRequest): number => request.signed.payload.length + REQUEST_ENVELOPE_BYTES;

/** A key has two flows, so that not even its own bulk work holds up its urgent requests. */
export function flowOf({ keyId, commands }: OpenedRequest): string {
  return commands.every(isUrgent) ? keyId + URGENT : keyId;
}

export function headStartOf(flow: string, { keyId }: OpenedRequest): number {
  return flow === keyId ? 0 : HEAD_START;
}

/** Of a block's room, which is known beforehand. */
export function roomCostOf(request: OpenedRequest): number {
  const { requests, operations, bytes } = BLOCK_CAPACITY;
  return Math.max(1 / requests, request.operations / operations, bytesOf(request) / bytes);
}

/** Of a block's budget for execution, which is known only afterwards. */
export function workCostOf({ response, work }: ExecutedRequest): number {
  const resultBytes = response.type === 'answer' ? response.outcomes.length : 0;
  return Math.max(work / STATE_LIMITS.blockWork, resultBytes / STATE_LIMITS.blockResultBytes);
}

export function costOf(served: ExecutedRequest): number {
  return Math.max(roomCostOf(served.request), workCostOf(served));
}
