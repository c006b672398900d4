// Making and opening blocks. A block's hash is its header's, and the header holds the body's.

import { DOMAINS } from '../crypto/domains.js';
import { sha256 } from '../crypto/primitives.js';
import { equalBytes } from '../encoding/bytes.js';
import { ignoreRepeat } from '../encoding/codec.js';
import { ProtocolViolation } from '../errors.js';
import { Body, type EncodedBlock, Header, type SignedRequest } from '../generated/messages.js';
import { LIMITS } from '../limits.js';
import { type FindRequest, type OpenedRequest, openLoggedRequest } from './requests.js';

/** A header with the body that it names. Holding one says nothing of its validity. */
export interface Block {
  readonly hash: Uint8Array;
  readonly header: Header;
  readonly encoded: EncodedBlock;
}

/** The most that one request adds to a body, beyond its payload. */
export const REQUEST_ENVELOPE_BYTES = 80;

export function headerHash(header: Uint8Array): Uint8Array {
  return sha256(DOMAINS.header, header);
}

export function makeBlock(fields: Omit<Header, 'bodyHash'>, requests: readonly SignedRequest[]): Block {
  const body = Body.encode({ requests });
  const header = { ...fields, bodyHash: sha256(DOMAINS.body, body) };
  const encoded = { header: Header.encode(header), body };
  return { hash: headerHash(encoded.header), header, encoded };
}

/** Throws ProtocolViolation unless the header is well formed and the body is its own. */
export function openBlock(encoded: EncodedBlock): Block {
  const header = Header.decodeExact(encoded.header, ignoreRepeat);
  // Repeated fields would let a sender pad a header, which every commit carries for ever.
  if (Header.encode(header).length !== encoded.header.length) throw new ProtocolViolation("a block's header is padded");
  if (!equalBytes(header.bodyHash, sha256(DOMAINS.body, encoded.body))) {
    throw new ProtocolViolation("a block's body is not the one that its header names");
  }
  return { hash: headerHash(encoded.header), header, encoded };
}

/** Throws ProtocolViolation unless every request is well formed and together they are within a block's limits. */
export function openRequests(body: Body, find?: FindRequest): OpenedRequest[] {
  let operations = 0;
  let bytes = 0;
  return body.requests.map((signed) => {
    const request = openLoggedRequest(signed, find);
    operations += request.operations;
    bytes += signed.payload.length;
    if (operations > LIMITS.blockOperations || bytes > LIMITS.blockBytes) {
      throw new ProtocolViolation('the requests are more than one block holds');
    }
    return request;
  });
}

const openedBodies = new WeakMap<Block, readonly OpenedRequest[]>();

/** Like `openRequests`, but cached, because each block is opened to be checked and again to be executed. */
export function requestsOf(block: Block, find?: FindRequest): readonly OpenedRequest[] {
  const requests = openedBodies.get(block) ?? openRequests(Body.decodeExact(block.encoded.body, ignoreRepeat), find);
  openedBodies.set(block, requests);
  return requests;
}

/** When a block was made, for display. Blocks of feature version 1 have only block time, which is wall time there. */
export function dateOf({ wallTimeMs, timeMs }: Pick<Header, 'wallTimeMs' | 'timeMs'>): number {
  return wallTimeMs ?? timeMs;
}
