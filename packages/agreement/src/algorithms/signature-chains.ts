import { AgreementError, requireInteger } from '../errors.js';
import type { Keyring } from '../keyring.js';
import { MAX_PROCESSORS } from '../limits.js';
import { type Incoming, type Outgoing, toEach } from '../protocol.js';
import { compareText, tryEncode } from '../values.js';
import { type BroadcastOptions, type Config, isValidPath, requireBound } from './config.js';

/** A value signed by the sender, then by each processor that relayed it: Lamport's v:0:j1:...:jk. */
export interface SignedMessage<Value> {
  readonly value: Value;
  readonly signers: readonly number[];
  readonly signatures: readonly Uint8Array[];
}

export interface AuthenticatedOptions<Value> extends BroadcastOptions<Value> {
  readonly keyring: Keyring;
  /** Names the run, and is signed with every message. Reusing it with the same keys lets old messages be replayed. */
  readonly instance: string;
  /** Overrides the number of phases. Fewer than the algorithm needs are out of bounds. */
  readonly phases?: number;
}

export interface ReceivedChain<Value> extends Incoming<SignedMessage<Value>> {
  /** The value, encoded. */
  readonly key: string;
}

const SIGNATURE_DOMAIN = 'strongkv/agreement/1';

/** Makes and checks the chains of signatures of one broadcast. */
export class SignatureChains<Value> {
  private readonly keyring: Keyring;
  private readonly instance: string;

  constructor(
    private readonly config: Config<Value>,
    { keyring, instance }: AuthenticatedOptions<Value>,
  ) {
    if (!keyring || typeof instance !== 'string') {
      throw new AgreementError('INVALID_ARGUMENT', `${config.name} signs its messages; pass a keyring and an instance`);
    }
    this.keyring = keyring;
    this.instance = instance;
  }

  extend({ value, signers, signatures }: SignedMessage<Value>, signer: number): SignedMessage<Value> {
    const longer = [...signers, signer];
    const signature = this.keyring.sign(signer, this.statement(this.config.encode(value), longer));
    return { value, signers: longer, signatures: [...signatures, signature] };
  }

  /** Signs a message and addresses it to the recipients who have not signed it. */
  relay(
    message: SignedMessage<Value>,
    signer: number,
    recipients: readonly number[],
  ): Outgoing<SignedMessage<Value>>[] {
    const signed = new Set(message.signers);
    const others = recipients.filter((id) => !signed.has(id));
    return toEach(others, this.extend(message, signer));
  }

  /** The messages with one signer for each phase so far, in lexicographic order. Signatures are not yet checked. */
  wellFormed(phase: number, inbox: readonly Incoming<SignedMessage<Value>>[]): ReceivedChain<Value>[] {
    const arrivals = inbox.flatMap(({ from, message }) => {
      if (!isValidPath(this.config, message?.signers, from, phase)) return [];
      const key = tryEncode(this.config.encode, message.value);
      const isComplete = Array.isArray(message.signatures) && message.signatures.length === phase;
      return key !== undefined && isComplete ? [{ from, message, key }] : [];
    });
    return arrivals.sort((a, b) => compareText(a.key, b.key) || compareSigners(a.message.signers, b.message.signers));
  }

  /** Verifies the signatures. This is the costly check, so callers make it last. */
  isAuthentic({ key, message: { signers, signatures } }: ReceivedChain<Value>): boolean {
    return signers.every((signer, index) => {
      const signature = signatures[index];
      if (!(signature instanceof Uint8Array)) return false;
      return this.keyring.verify(signer, this.statement(key, signers.slice(0, index + 1)), signature);
    });
  }

  private statement(key: string, signers: readonly number[]): Uint8Array {
    return Buffer.from(JSON.stringify([SIGNATURE_DOMAIN, this.instance, key, signers]));
  }
}

export function unsigned<Value>(value: Value): SignedMessage<Value> {
  return { value, signers: [], signatures: [] };
}

/** How many phases to run, given how many the theorem asks for and its formula for them. */
export function resolvePhases<Value>(config: Config<Value>, needed: number, formula: string, chosen = needed): number {
  requireInteger('the number of phases', chosen, 1, 2 * MAX_PROCESSORS);
  requireBound(config, chosen >= needed, `${formula} = ${needed} phases, but has ${chosen}; allow more or lower t`);
  return chosen;
}

function compareSigners(a: readonly number[], b: readonly number[]): number {
  const index = a.findIndex((id, position) => id !== b[position]);
  return (a[index] ?? 0) - (b[index] ?? 0);
}
