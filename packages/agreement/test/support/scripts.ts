import { resolveConfig } from '../../src/algorithms/config.js';
import { SignatureChains, unsigned } from '../../src/algorithms/signature-chains.js';
import type { Adversary, AuthenticatedOptions, Envelope, SignedMessage, Simulation, Verdict } from '../../src/index.js';
import { labKeyring } from '../../src/lab/keys.js';
import { valueIn } from '../../src/protocol.js';

const keyring = labKeyring(16);

export function signing<Value = string>(n: number, t: number): AuthenticatedOptions<Value> {
  return { n, t, keyring, instance: 'test' };
}

/** `value` with true signatures of `signers`, in that order. */
export function chain(value: string, signers: readonly number[], instance = 'test'): SignedMessage<string> {
  const options = { ...signing(16, 1), instance };
  const chains = new SignatureChains(resolveConfig('test', options), options);
  return signers.reduce((message, signer) => chains.extend(message, signer), unsigned(value));
}

/** Traitors who send just the listed messages: one list for each phase. */
export function scripted<Message>(traitors: number[], ...phases: Envelope<Message>[][]): Adversary<Message> {
  return { traitors, act: (phase) => phases[phase - 1] ?? [] };
}

export function decided<Value>({ decisions }: Simulation<unknown, Verdict<Value>>): Record<number, Value | undefined> {
  return Object.fromEntries([...decisions].map(([id, verdict]) => [id, valueIn(verdict)]));
}
