// Challenge and response. Both sides sign both nonces and both keys, so a handshake can be neither replayed nor
// passed on to another replica. Under TLS they also sign the session's binding, so it cannot be relayed.

import { FEATURE_VERSION } from '../cluster/feature-versions.js';
import { DOMAINS } from '../crypto/domains.js';
import type { Signer, Verify } from '../crypto/primitives.js';
import { concatBytes, EMPTY, equalBytes, uint64Bytes } from '../encoding/bytes.js';
import { printable } from '../encoding/text.js';
import { isErrorCode, StrongKvError } from '../errors.js';
import {
  Challenge,
  type Channel,
  ChannelValues,
  type Commit,
  Greeting,
  Hello,
  type Welcome,
} from '../generated/messages.js';
import { LIMITS, PROTOCOL_VERSION } from '../limits.js';

/** At up to three bytes each, this many characters fit in a handshake frame. */
const REJECTION_CHARACTERS = 300;

/** The URL to dial for a channel. `from` is a label for logs and proxies, and proves nothing. */
export function channelUrl(
  address: string,
  channel: Channel,
  { tls, from }: { tls?: boolean; from?: string | undefined } = {},
): string {
  const query = from === undefined ? '' : `?from=${encodeURIComponent(from)}`;
  return `${tls ? 'wss' : 'ws'}://${address}/${channel.toLowerCase()}${query}`;
}

export interface HandshakeSide {
  readonly clusterId: Uint8Array;
  readonly signer: Signer;
  readonly verify: Verify;
  /** 32 fresh random bytes. */
  readonly nonce: Uint8Array;
  /** The last epoch that this side knows. Zero unless given. */
  readonly epoch?: number;
  readonly isOperator?: boolean | undefined;
  readonly wantsFragments?: boolean;
}

/** The dialer is in an earlier epoch. Neither the transitions nor the party that sent them have been verified. */
export class OutdatedEpochError extends Error {
  constructor(readonly transitions: readonly Commit[]) {
    super('it is in a later epoch');
  }
}

/** The bytes that both sides sign. */
function transcript(challenge: Challenge, acceptorKey: Uint8Array, hello: Omit<Hello, 'signature'>): Uint8Array {
  const channel = ChannelValues.indexOf(hello.channel);
  const numbers = uint64Bytes(challenge.protocolVersion, hello.protocolVersion, channel, hello.epoch);
  const { publicKey, session, nonce, binding = EMPTY } = hello;
  return concatBytes(challenge.clusterId, challenge.nonce, acceptorKey, publicKey, session, nonce, numbers, binding);
}

/** A browser cannot read the binding, and checks the certificate instead. A binding is signed, so none can strip it. */
function isBound(hello: Hello, binding: Uint8Array | undefined): boolean {
  if (hello.binding === undefined) return binding === undefined || hello.channel === 'CLIENT';
  return binding !== undefined && equalBytes(hello.binding, binding);
}

/** The side that dials. Throws StrongKvError if refused, OutdatedEpochError if behind, ProtocolViolation on garbage. */
export class DialerHandshake {
  private transcript: Uint8Array | undefined;

  constructor(
    private readonly side: HandshakeSide,
    private readonly acceptorKey: Uint8Array,
    private readonly channel: Channel,
    private readonly session: Uint8Array = new Uint8Array(16),
  ) {}

  /** Takes the Challenge frame and returns the Hello frame. `binding` is the TLS session's channel binding. */
  answer(frame: Uint8Array, binding?: Uint8Array): Uint8Array {
    const { clusterId, signer, nonce, epoch = 0, isOperator, wantsFragments } = this.side;
    const challenge = Challenge.decode(frame);
    if (!equalBytes(challenge.clusterId, clusterId)) {
      const message = 'it belongs to another cluster: use the cluster file that was made with it';
      throw new StrongKvError('UNAUTHENTICATED', message, { reason: 'other-cluster' });
    }
    // A challenge names the newest version that the acceptor speaks. The dialer chooses, and the acceptor may refuse.
    const { channel, session } = this;
    const hello = {
      protocolVersion: PROTOCOL_VERSION,
      channel,
      publicKey: signer.publicKey,
      session,
      nonce,
      epoch,
      ...(channel !== 'CLIENT' && { featureVersion: FEATURE_VERSION }),
      ...(binding && { binding }),
      ...(isOperator && { isOperator }),
      ...(wantsFragments && { wantsFragments }),
    };
    this.transcript = transcript(challenge, this.acceptorKey, hello);
    return Hello.encode({ ...hello, signature: signer.sign(concatBytes(DOMAINS.hello, this.transcript)) });
  }

  /** Takes the Greeting frame, which ends the handshake. */
  finish(frame: Uint8Array): Welcome {
    const greeting = Greeting.decode(frame);
    if (greeting.type === 'outdated') throw new OutdatedEpochError(greeting.commits);
    if (greeting.type === 'rejection') {
      const code = isErrorCode(greeting.code) ? greeting.code : 'UNAVAILABLE';
      throw new StrongKvError(code, printable(greeting.message.slice(0, REJECTION_CHARACTERS)));
    }
    const message = this.transcript && concatBytes(DOMAINS.welcome, this.transcript, uint64Bytes(greeting.timeMs));
    if (!message || !this.side.verify(this.acceptorKey, message, greeting.signature)) {
      throw new StrongKvError('UNAUTHENTICATED', 'it does not hold the key that the cluster file lists for it');
    }
    return greeting;
  }
}

/** The side that accepts. */
export class AcceptorHandshake {
  private readonly challenge: Challenge;

  constructor(private readonly side: HandshakeSide) {
    this.challenge = { protocolVersion: PROTOCOL_VERSION, clusterId: side.clusterId, nonce: side.nonce };
  }

  open(): Uint8Array {
    return Challenge.encode(this.challenge);
  }

  /** Answers a dialer that is in an earlier epoch. Call it before `check`, since that epoch may not know our key. */
  greetOutdated(frame: Uint8Array, transitionsSince: (epoch: number) => readonly Commit[]): Uint8Array | undefined {
    const commits = transitionsSince(Hello.decode(frame).epoch).slice(0, LIMITS.transitions);
    return commits.length > 0 ? Greeting.encode({ type: 'outdated', commits }) : undefined;
  }

  /** Returns the hello if it proves its key. Throws StrongKvError if not, and ProtocolViolation on garbage. */
  check(frame: Uint8Array, binding?: Uint8Array): Hello {
    const hello = Hello.decode(frame);
    if (hello.protocolVersion !== PROTOCOL_VERSION) {
      const versions = `it speaks protocol version ${PROTOCOL_VERSION}, not ${hello.protocolVersion}`;
      throw new StrongKvError('UNAVAILABLE', `${versions}: upgrade the older side`);
    }
    if (!this.side.verify(hello.publicKey, concatBytes(DOMAINS.hello, this.transcriptOf(hello)), hello.signature)) {
      throw new StrongKvError('UNAUTHENTICATED', 'the handshake was not signed for this replica and this connection');
    }
    if (!isBound(hello, binding)) {
      const remedy = 'let TLS pass through any proxy untouched';
      throw new StrongKvError('UNAUTHENTICATED', `something between the two ends opens the TLS session: ${remedy}`);
    }
    return hello;
  }

  welcome(hello: Hello, timeMs: number, committedTimeMs?: number): Uint8Array {
    const message = concatBytes(DOMAINS.welcome, this.transcriptOf(hello), uint64Bytes(timeMs));
    return Greeting.encode({ type: 'welcome', signature: this.side.signer.sign(message), timeMs, committedTimeMs });
  }

  reject({ code, message }: StrongKvError): Uint8Array {
    return Greeting.encode({ type: 'rejection', code, message: message.slice(0, REJECTION_CHARACTERS) });
  }

  private transcriptOf(hello: Hello): Uint8Array {
    return transcript(this.challenge, this.side.signer.publicKey, hello);
  }
}
