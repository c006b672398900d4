import { type SignatureChains, type SignedMessage, unsigned } from '../../algorithms/signature-chains.js';
import { SIGNATURE_BYTES } from '../../keyring.js';
import { getOrCompute } from '../keys.js';
import {
  describeValue,
  type Lie,
  type MessageModel,
  NUMBER_BYTES,
  otherThan,
  type TraitorTurn,
} from './message-model.js';

/** Traitors share their keys. They can lengthen any chain that they overheard, and start one if the sender is theirs. */
export function signedModel<Value>(
  chains: SignatureChains<Value>,
  sender: number,
  values: readonly Value[],
): MessageModel<SignedMessage<Value>> {
  const extensions = new Map<SignedMessage<Value>, Map<number, SignedMessage<Value>>>();
  const extend = (chain: SignedMessage<Value>, signer: number): SignedMessage<Value> => {
    const known = getOrCompute(extensions, chain, () => new Map<number, SignedMessage<Value>>());
    return getOrCompute(known, signer, () => chains.extend(chain, signer));
  };
  const unsignedValues = values.map(unsigned);
  return {
    slots(turn) {
      const roots = turn.traitors.includes(sender) ? unsignedValues.map((message) => extend(message, sender)) : [];
      const byValue = new Map<Value, Lie<SignedMessage<Value>>[]>();
      for (const prefix of [...roots, ...turn.overheard]) {
        const slot = getOrCompute(byValue, prefix.value, () => []);
        if (slot.length >= turn.maxAlternatives) continue;
        for (const suffix of suffixes(prefix.signers, turn)) {
          slot.push({ valueIndex: values.indexOf(prefix.value), make: () => suffix.reduce(extend, prefix) });
          if (slot.length >= turn.maxAlternatives) break;
        }
      }
      const slots = [...byValue.values()].filter((slot) => slot.length > 0);
      return () => slots;
    },
    tamper: (message) => ({ ...message, value: otherThan(values, message.value) }),
    describe({ signers, value: carried }) {
      const { value, bytes } = describeValue(carried);
      const chainBytes = NUMBER_BYTES + signers.length * (NUMBER_BYTES + SIGNATURE_BYTES);
      return { label: [value, ...signers].join(':'), value, signatures: signers.length, bytes: bytes + chainBytes };
    },
  };
}

/** The sequences of traitors that extend a chain to this phase's length and end with the traitor who sends it. */
function* suffixes(signers: readonly number[], { phase, from, traitors }: TraitorTurn<unknown>): Generator<number[]> {
  const missing = phase - signers.length;
  if (missing === 0 && signers.at(-1) === from) yield [];
  if (missing <= 0 || signers.includes(from)) return;
  const unused = traitors.filter((id) => id !== from && !signers.includes(id));
  for (const middle of arrangements(unused, missing - 1)) yield [...middle, from];
}

function* arrangements(items: readonly number[], length: number): Generator<number[]> {
  if (length === 0) yield [];
  if (length === 0 || length > items.length) return;
  for (const [index, first] of items.entries()) {
    for (const rest of arrangements(items.toSpliced(index, 1), length - 1)) yield [first, ...rest];
  }
}
