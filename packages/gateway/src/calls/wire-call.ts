// A call as gRPC or the JSON API carries it. Nothing above this knows which of the two it is.
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { messageOf } from '@strongkv/wire';
import type { EtcdError } from '../errors.js';
import type { Peer } from '../net/peer.js';
import type { Format } from '../schema.js';

/** Cuts a request's body into messages. */
export interface MessageSplitter {
  /** Gives the messages that the chunk completes. Throws if one is malformed or too large. */
  push(chunk: Buffer): Buffer[];
  /** Of the message that is not complete yet. */
  readonly pendingBytes: number;
  maxBytes: number;
}

/** What a client says of its call, beside the requests. */
export interface Metadata {
  readonly peer: Peer;
  readonly token: string | undefined;
  readonly requiresLeader: boolean;
  /** Infinity if it has no deadline. */
  readonly timeoutMs: number;
}

export interface WireCall {
  readonly format: Format;
  readonly metadata: Metadata;
  readonly body: Readable;
  readonly splitter: MessageSplitter;
  /** The listener runs once, when the client has taken everything or has left. */
  onClose(listener: () => void): void;
  /** Ends a unary call well. */
  answer(message: Uint8Array): void;
  /** Sends a message of a stream. */
  write(message: Uint8Array, onTaken: () => void): void;
  end(error?: EtcdError): void;
}

const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/** In the JSON API, the name of each header that stands for gRPC's metadata has a prefix. */
export function metadataOf(headers: IncomingHttpHeaders, peer: Peer, prefix = ''): Metadata {
  const token = headers[`${prefix}token`] ?? headers.authorization;
  const [, amount, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(String(headers['grpc-timeout'])) ?? [];
  return {
    peer,
    token: token ? String(token).replace(/^Bearer /, '') : undefined,
    requiresLeader: headers[`${prefix}hasleader`] === 'true',
    timeoutMs: amount === undefined ? Infinity : Number(amount) * (UNIT_MS[unit] ?? 0),
  };
}

const CAUSE_LENGTH = 2000;

/** etcd's texts are fixed, so the cause in our own words goes into a header. That can hold only printable ASCII. */
export function causeHeader({ cause }: EtcdError): Record<string, string> {
  if (!cause) return {};
  const text = messageOf(cause).slice(0, CAUSE_LENGTH);
  return { 'strongkv-cause': text.replace(/[^ -~]/g, '?').trim() };
}
