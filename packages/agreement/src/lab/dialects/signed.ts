import { type SignatureChains, type SignedMessage, unsigned } from '../../algorithms/signature-chains.js';
import { SIGNATURE_BYTES } from '../../keyring.js';
import { remember } from '../keys.js';
import { type Dialect, describeValue, type Lie, NUMBER_BYTES, otherThan, type Turn } from './dialect.js';

/** Traitors share their keys. They can lengthen any chain that they overheard, and start one if the sender is theirs. */
export function signedDialect<Value>(
  chains: SignatureChains<Value>,
  sender: number,
  values: readonly Value[],
): Dialect<SignedMessage<Value>> {
  const extensions = new Map<SignedMessage<Value>, Map<number, SignedMessage<Value>>>();
  const extend = (chain: SignedMessage<Value>, signer: number): SignedMessage<Value> => {
    const known = remember(extensions, chain, () => new Map<number, SignedMessage<Value>>());
    return remember(known, signer, () => chains.extend(chain, signer));
  };
  const blanks = values.map(unsigned);
  return {
    slots(turn) {
      const roots = turn.traitors.includes(sender) ? blanks.map((blank) => extend(blank, sender)) : [];
      const byValue = new Map<Value, Lie<SignedMessage<Value>>[]>();
      for (const stem of [...roots, ...turn.overheard]) {
        const slot = remember(byValue, stem.value, () => []);
        if (slot.length >= turn.breadth) continue;
        for (const tail of tails(stem.signers, turn)) {
          slot.push({ side: values.indexOf(stem.value), make: () => tail.reduce(extend, stem) });
          if (slot.length >= turn.breadth) break;
        }
      }
      const slots = [...byValue.values()].filter((slot) => slot.length > 0);
      return () => slots;
    },
    tamper: (message) => ({ ...message, value: otherThan(values, message.value) }),
    describe({ signers, value: carried }) {
      const { value, bytes } = describeValue(carried);
      return {
        label: [value, ...signers].join(':'),
        value,
        signatures: signers.length,
        bytes: bytes + NUMBER_BYTES + signers.length * (NUMBER_BYTES + SIGNATURE_BYTES),
      };
    },
  };
}

/** The runs of traitors that bring a chain to this phase's length and end with the one who sends it. */
function* tails(signers: readonly number[], { phase, from, traitors }: Turn<unknown>): Generator<number[]> {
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
